# A home battery with RLlib's PPO; on generated sample homes unless problem.data is set
problem:
  name: homes
  vary_sizes: {battery: [0.7, 1.4], pv: [0.7, 1.4]}
algorithm:
  name: rllib
  method: ppo
stop:
  seconds: 60
