# When to buy panels and a battery, over 25 years
problem:
  name: planning
  house: 2
  budget: low
algorithm:
  name: ppo
  masked: true
  envs: 512
  rollout_steps: 25
  batch_size: 1280
  epochs: 2
  discount: 1.0
  gae_lambda: 0.85
  learning_rate: 0.005
  entropy_weight: 0.006
stop:
  seconds: 300
