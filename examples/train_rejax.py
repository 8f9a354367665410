"""rejax's PPO, which plays and learns inside one compiled JAX function. The aids do not run there."""

import gymnasium
import jax
import numpy as np
import rejax

from lp_gym.envs import make_gymnax
from lp_gym.evaluation import evaluate

ENV_ID = "LivePrefetch/Fast-v0"
# In bits, an untrained network sends little. As a share, the action 0 sends half of everything.
env, params = make_gymnax(ENV_ID, action_units="bits", five_values=True)
settings = {"num_envs": 256, "num_steps": 10, "num_minibatches": 4, "num_epochs": 2, "gamma": 1.0, "ent_coef": 0.0}
settings |= {"learning_rate": 2e-3, "normalize_observations": True, "normalize_rewards": True, "gae_lambda": 0.5}
ppo = rejax.PPO.create(env=env, env_params=params, total_timesteps=768_000, eval_freq=768_000, **settings)
trained, _ = jax.jit(ppo.train)(jax.random.key(1))
act = jax.jit(jax.vmap(ppo.make_act(trained)))
rng = np.random.default_rng(0)


def agent(observations):
    """rejax's policies always sample."""
    return np.asarray(act(observations, jax.random.split(jax.random.key(rng.integers(2**31)), len(observations))))


plain = gymnasium.make(ENV_ID, action_units="bits")
print(f"regret: {evaluate(plain, agent, batched=True)['agent'].regret:.1%}")
