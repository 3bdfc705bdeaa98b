# The 200 MWh plant of Boukas et al., trading at a margin; on generated orders by default
problem:
  name: intraday
  actions: margin
  margins_per_mwh: [2, 4, 6, 9, 12, 16]
  reference_margins_per_mwh: [15, 0]
  reward: lead
  profile_blocks: 4
algorithm:
  name: fitted_q
  history: 10
  lstm_size: 128
  hidden: [36, 36, 36, 36, 36]
  action_features: 4
  envs: 32
  rollout_steps: 8
  warmup_steps: 2000
  updates_per_fetch: 8
  replay_mb: 128
  discount: 0.5  # The lead reward already holds an action's effect on the rest of the day.
  n_step: 1
  epsilon_decay: 0.5
  learning_rate: 0.0015
  weight_decay: 1.0
  reward_scale: 0.01
  huber_delta: 0.5
stop:
  seconds: 300
