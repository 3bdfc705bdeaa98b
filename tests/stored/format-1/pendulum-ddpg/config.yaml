format: 1
problem:
  name: gymnasium
  id: Pendulum-v1
  kwargs: {}
  max_episode_steps: null
  validation_episodes: 1
  test_episodes: 1
algorithm:
  name: ddpg
  envs: 4
  rollout_steps: 25
  hidden:
  - 8
  discount: 0.98
  reward_scale: 0.05
  learning_rate: 0.002
  learning_rate_decay: 0.05
  max_gradient_norm: 10.0
  batch_size: 16
  updates_per_fetch: 2
  replay_mb: 32.0
  samples_per_insert: 16.0
  warmup_steps: 50
  n_step: 3
  priority_exponent: 0.0
  importance_exponent: 0.5
  noise:
  - 0.1
  - 0.5
  noise_decay: 0.3
  twin_critics: false
  target_noise: 0.0
  target_rate: 0.01
  policy_delay: 2
  policy_rate_factor: 0.3
  saturation_weight: 0.001
  departure_weight: 0.0
  bfloat16: null
cluster:
  actors: 0
  shards: 1
  device: cpu
  learner_threads: 1
  checkpoint_seconds: 30.0
  actor_timeout_seconds: null
  autoscaling: null
stop:
  seconds: null
  env_steps: 200
seed: 0
provenance:
  versions:
    python: 3.11.7
    voltray: 0.1.0
    ray: 2.61.0
    torch: 2.13.0+cpu
    gymnasium: 1.2.2
    numpy: 2.4.6
    pandas: 3.1.2
    pvlib: 0.16.1
    numba: 0.68.1
    highspy: 1.16.1
  data_sha256: ef2bc809d70a086be4e8c521e14c9ba98cd8aa6201d2172014a86bf5c19c1cdf
