# A battery, laundry and a heat pump with PPO; generated data unless problem.carbon and problem.weather are set
problem:
  name: household
  heating: thermostat
  reward: shaped
algorithm:
  name: ppo
  envs: 512
  rollout_steps: 21
  batch_size: 1024
  epochs: 2
  learning_rate: 0.003
  discount: 0.96
  gae_lambda: 0.7
  entropy_weight: 0.02
  reward_scale: 0.2
stop:
  seconds: 60
