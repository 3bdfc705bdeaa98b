# When to buy panels and a battery, over 25 years
problem:
  name: planning
  house: 2
  budget: low
  guided_episodes: 50
algorithm:
  name: ppo
  masked: true
  envs: 512
  rollout_steps: 25
  batch_size: 1280
  epochs: 2
  discount: 1.0
  gae_lambda: 0.8
  learning_rate: 0.003
  entropy_weight: 0.005
stop:
  seconds: 120
