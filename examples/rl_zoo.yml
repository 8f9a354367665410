# PPO's hyperparameters for RL Zoo. `default` serves every environment id.
default:
  env_wrapper: lp_gym.envs.TrainingAids
  policy: MlpPolicy
  policy_kwargs: dict(log_std_init=-1.5)
  n_timesteps: 30000
  n_envs: 8
  n_steps: 125
  batch_size: 250
  gamma: 1.0
  learning_rate: lin_0.002
