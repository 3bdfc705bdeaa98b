# A battery, laundry and a heat pump with SAC; generated data unless problem.carbon and problem.weather are set
problem:
  name: household
  heating: thermostat
  reward: shaped
algorithm:
  name: sac
  envs: 128
  batch_size: 512
  samples_per_insert: 4
  learning_rate: 0.002
  discount: 0.97
  n_step: 2
  reward_scale: 0.2
  initial_temperature: 0.02
stop:
  seconds: 90
