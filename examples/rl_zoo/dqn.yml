# Settings for RL Zoo, tuned for 200,000 steps. `default` serves every environment id.
default:
  env_wrapper:
    - lp_gym.envs.TrainingAids
    - lp_gym.envs.DiscreteActions: { levels: 16 }
  policy: MlpPolicy
  n_timesteps: 200000
  n_envs: 100
  gamma: 1.0
  buffer_size: 200000
  learning_starts: 2000
  batch_size: 256
  train_freq: 1
  target_update_interval: 2000
  exploration_fraction: 0.3
  learning_rate: lin_0.003
