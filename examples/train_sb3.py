"""Stable-Baselines3's PPO, with the environments in worker processes."""

from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import SubprocVecEnv

from lp_gym.envs import AidedPolicy, TrainingAids
from lp_gym.evaluation import evaluate

if __name__ == "__main__":
    env = make_vec_env(
        "lp_gym:LivePrefetch/Fast-v0",  # The prefix makes each worker import lp_gym.
        n_envs=2,
        seed=1,
        wrapper_class=TrainingAids,
        vec_env_cls=SubprocVecEnv,
        vec_env_kwargs={"start_method": "spawn"},
    )
    settings = {"n_steps": 500, "batch_size": 250, "gamma": 1.0, "learning_rate": 1e-3}
    model = PPO("MlpPolicy", env, policy_kwargs={"log_std_init": -1.5}, seed=1, device="cpu", **settings)
    model.learn(15_000)
    # Score on a seed that training did not use.
    result = evaluate(env, {"agent": AidedPolicy(model, env)}, seed=0)["agent"]
    print(f"regret: {result.regret:.1%}")
    env.close()
