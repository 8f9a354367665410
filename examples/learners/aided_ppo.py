"""Our PPO behind the aids: lp-gym challenge --rules 2 --learner examples.learners.aided_ppo:train"""

from lp_gym.agents.learners import aided_ppo


def train(make_env, timesteps, seed):
    return aided_ppo(make_env, timesteps, seed)


train.knows = "model"
