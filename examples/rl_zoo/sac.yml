# Settings for RL Zoo, tuned for 200,000 steps. `default` serves every environment id.
default:
  env_wrapper:
    - lp_gym.envs.TrainingAids: { model_free: true }
  normalize: dict(norm_obs=False)
  policy: MlpPolicy
  n_timesteps: 200000
  n_envs: 200
  gamma: 1.0
  buffer_size: 200000
  learning_starts: 1000
  batch_size: 1024
  tau: 0.2
  ent_coef: auto_0.01
  learning_rate: lin_0.01
  policy_kwargs: dict(net_arch=[64, 64])
