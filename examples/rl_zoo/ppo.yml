# Settings for RL Zoo, tuned for 200,000 steps. `default` serves every environment id.
default:
  env_wrapper:
    - lp_gym.envs.TrainingAids: { model_free: true }
  normalize: dict(norm_obs=False)
  policy: MlpPolicy
  n_timesteps: 200000
  n_envs: 200
  gamma: 1.0
  gae_lambda: 0.3
  n_steps: 25
  batch_size: 1000
  n_epochs: 8
  learning_rate: lin_0.005
  policy_kwargs: dict(log_std_init=-1.4, activation_fn=nn.ReLU)
