"""Training with Stable-Baselines3, runs on disk, and the shipped agents. The only part of lp-gym that loads torch."""

from lp_gym.agents.agent import Agent
from lp_gym.agents.loading import load_agent
from lp_gym.agents.training.loop import resume, train
from lp_gym.agents.vecenv import SB3VecEnv

__all__ = ["Agent", "SB3VecEnv", "load_agent", "resume", "train"]
