# A battery, laundry and a heat pump with PPO; generated data unless problem.carbon and problem.weather are set
problem:
  name: household
  heating: thermostat
  reward: shaped
algorithm:
  name: ppo
  envs: 512
  rollout_steps: 42
  batch_size: 2048
  epochs: 2
  learning_rate: 0.003
  discount: 0.97
  gae_lambda: 0.8
  reward_scale: 0.2
stop:
  seconds: 90
