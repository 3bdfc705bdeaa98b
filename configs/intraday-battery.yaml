# A 10 MWh battery with losses, trading to the last gate; on generated orders by default
problem:
  name: intraday
  capacity_mwh: 10
  power_mw: 5
  charge_efficiency: 0.95
  discharge_efficiency: 0.95
  fee_per_mwh: 0.1
  wear_per_mwh: 4
  decisions: null
  actions: margin
  reference_margins_per_mwh: [16, 13, 6, 5, 4, 4, 4, 2, 2, 2, 2, 2, 0]  # The shape of best_schedule.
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
  reward_scale: 0.15
  huber_delta: 0.5
stop:
  seconds: 300
