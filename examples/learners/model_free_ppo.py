"""Our PPO behind the model-free aids: lp-gym challenge --rules 2 --learner examples.learners.model_free_ppo:train"""

from lp_gym.agents.learners import model_free_ppo


def train(make_env, timesteps, seed):
    return model_free_ppo(make_env, timesteps, seed)


train.knows = "paired seeds"
