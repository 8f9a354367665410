"""A learner that differentiates through the rules: it descends the gradient of an episode's energy in its weights.

It knows the model, through that gradient. Usage: python gradient.py [SEED]
"""

import sys
import time

import jax
import jax.numpy as jnp
import numpy as np
import optax
from network import Network

from lp_gym.envs import make_functional
from lp_gym.evaluation import evaluate

ENV_ID, UPDATES, EPISODES = "LivePrefetch/Fast-v0", 1200, 256
seed, began = int(sys.argv[1]) if sys.argv[1:] else 1, time.perf_counter()
env, network = make_functional(ENV_ID), Network()
optimiser = optax.chain(optax.clip_by_global_norm(1.0), optax.adam(optax.cosine_decay_schedule(1e-2, UPDATES)))


@jax.jit
def act(weights, observations):
    return jnp.tanh(network.apply(weights, observations))


def mean_energy(weights, state):
    def play(state, _):
        state, rewards, _ = env.step(state, act(weights, env.observe(state)))
        return state, -rewards.mean()

    return jax.lax.scan(play, state, length=env.max_steps)[1].sum()


@jax.jit
def update(weights, moments, state):
    changes, moments = optimiser.update(jax.grad(lambda each: mean_energy(each, state) / 100)(weights), moments)
    return optax.apply_updates(weights, changes), moments


weights = network.init(jax.random.key(seed), jnp.ones(env.observation_space.shape))
moments, rng = optimiser.init(weights), np.random.default_rng([seed, 1])  # Not a stream that `evaluate` draws from.
for _ in range(UPDATES):
    weights, moments = update(weights, moments, env.reset(seed=rng, count=EPISODES, xp=jnp))
jax.block_until_ready(weights)
print(f"{UPDATES * EPISODES * env.max_steps:,} steps in {time.perf_counter() - began:.0f} s")

result = evaluate(ENV_ID, {"agent": lambda rows: np.asarray(act(weights, rows))}, batched=True)["agent"]
print(f"regret: {result.regret:.2%}")
