# A home battery with SAC; on generated sample homes unless problem.data is set
problem:
  name: homes
  vary_sizes: {battery: [0.7, 1.4], pv: [0.7, 1.4]}
algorithm:
  name: sac
  envs: 256
  batch_size: 512
  samples_per_insert: 2
  discount: 0.97
  learning_rate: 0.002
  initial_temperature: 0.003
stop:
  seconds: 60
