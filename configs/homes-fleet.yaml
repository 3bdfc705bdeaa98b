# For voltray fleet, with forecasts; on generated sample homes unless problem.data is set
problem:
  name: homes
  forecast: lstm
  vary_sizes: {battery: [0.5, 2.0], pv: [0.6, 1.6]}
algorithm:
  name: pathwise
  envs: 384
  rollout_steps: 48
  learning_rate: 0.008
  noise: 0.15
stop:
  seconds: 120
