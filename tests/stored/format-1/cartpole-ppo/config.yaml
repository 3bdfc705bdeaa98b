format: 1
problem:
  name: gymnasium
  id: CartPole-v1
  kwargs: {}
  max_episode_steps: null
  validation_episodes: 1
  test_episodes: 1
algorithm:
  name: ppo
  envs: 4
  rollout_steps: 25
  hidden:
  - 8
  discount: 0.99
  reward_scale: 0.05
  learning_rate: 0.001
  learning_rate_decay: 0.05
  max_gradient_norm: 10.0
  objective: ppo
  masked: false
  epochs: 4
  batch_size: 256
  gae_lambda: 0.95
  clip: 0.2
  entropy_weight: 0.0
  initial_std: 0.5
  max_lag: 3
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
  data_sha256: 9f0f055dbd85fb91c0078546a5a89ce011d42a1d09a7c513666e2c585afb1f43
