# Gymnasium's Pendulum-v1 with SAC, as a check of the learner
problem:
  name: gymnasium
  id: Pendulum-v1
algorithm:
  name: sac
  envs: 32
  discount: 0.98
  learning_rate: 0.003
  reward_scale: 0.05
  initial_temperature: 0.02
  samples_per_insert: 16
  replay_mb: 32
stop:
  seconds: 30
