"""Training with Stable-Baselines3, in run folders that can be resumed."""
