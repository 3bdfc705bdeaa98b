"""Who runs, and with what settings. Those called best were chosen on the training homes alone."""

from typing import NamedTuple


class Entry(NamedTuple):
    library: str
    settings: dict
    seconds: float


SB3_PPO = {
    "threads": 1,
    "envs": 512,
    "hidden": [64, 64],
    "std": 0.6,
    "n_steps": 48,
    "batch_size": 2048,
    "n_epochs": 1,
    "learning_rate": 0.002,
    "gae_lambda": 0.85,
}
RLLIB_PPO = {
    "threads": 1,
    "runners": 2,
    "envs": 512,
    "hidden": [64, 64],
    "std": 0.6,
    "train_batch_size_per_learner": 512 * 48,
    "minibatch_size": 2048,
    "num_epochs": 1,
    "lr": 0.002,
    "lambda_": 0.85,
    "clip_param": 0.2,
}
SB3_DDPG = {
    "threads": 2,
    "envs": 32,
    "hidden": [256, 256],
    "noise": 0.4,
    "batch_size": 256,
    "train_freq": 4,
    "gradient_steps": 32,
    "gamma": 0.97,
}
VOLTRAY_DDPG = {
    "preset": "homes-ddpg",
    "algorithm.envs": 32,
    "algorithm.rollout_steps": 4,
    "algorithm.hidden": [256, 256],
    "algorithm.batch_size": 256,
    "algorithm.samples_per_insert": 64,
    "algorithm.warmup_steps": 128,
    "algorithm.policy_delay": 1,
    "algorithm.n_step": 1,
}

VOLTRAY_BEST = {
    "preset": "homes-pathwise",
    "algorithm.rollout_steps": 24,
    "algorithm.learning_rate": 0.012,
    "cluster.actors": 0,
    "stop.env_steps": 400_000,
}
SB3_BEST = SB3_PPO | {
    "envs": 128,
    "std": 0.8,
    "n_steps": 16,
    "batch_size": 256,
    "n_epochs": 2,
    "learning_rate": 0.004,
    "gamma": 0.95,
    "gae_lambda": 0.8,
}
SB3_PLAIN = SB3_BEST | {"plain": True, "envs": 256, "std": 0.2, "batch_size": 512, "learning_rate": 0.002}
RLLIB_BEST = RLLIB_PPO | {
    "runners": 0,
    "envs": 64,
    "train_batch_size_per_learner": 2048,
    "minibatch_size": 256,
    "num_epochs": 2,
    "lr": 0.004,
    "gamma": 0.95,
    "lambda_": 0.8,
}

# In each group the first is Voltray, and the others are measured against it.
GROUPS = {
    "ppo": {
        "Voltray": Entry("voltray", {"preset": "homes-ppo"}, 15),
        "Stable-Baselines3": Entry("stable_baselines3", SB3_PPO, 15),
        "RLlib": Entry("rllib", RLLIB_PPO, 15),
    },
    "ddpg": {
        "Voltray": Entry("voltray", VOLTRAY_DDPG, 15),
        "Stable-Baselines3": Entry("stable_baselines3", SB3_DDPG, 15),
    },
    "best": {
        "Voltray": Entry("voltray", VOLTRAY_BEST, 10),
        "Stable-Baselines3": Entry("stable_baselines3", SB3_BEST, 5),
        "RLlib": Entry("rllib", RLLIB_BEST, 12),
        "SB3, plain actions": Entry("stable_baselines3", SB3_PLAIN, 15),
    },
}
