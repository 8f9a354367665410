"""PPO wholly in JAX: playing and learning are one compiled function. Usage: python ppo.py [SEED]

It learns from rewards and paired episodes, and knows no formula of the model. Each episode is played twice with other
noise in the actions, and each play's advantages are measured from its twin's, which cancels most of the luck.
"""

import sys
import time

import jax
import jax.numpy as jnp
import numpy as np
import optax
from network import Network

from lp_gym.envs import make_gymnax
from lp_gym.evaluation import evaluate

ENV_ID, POOLS, UPDATES, PAIRS, EPOCHS = "LivePrefetch/Fast-v0", 6, 600, 256, 2
CLIP, GAE_LAMBDA, REWARD_UNIT = 0.2, 0.8, 50
seed, began = int(sys.argv[1]) if sys.argv[1:] else 1, time.perf_counter()
(env, params), network = make_gymnax(ENV_ID), Network()
slots, spread_at = params.max_steps_in_episode, optax.exponential_decay(0.4, UPDATES, 0.25)
optimiser = optax.chain(optax.clip_by_global_norm(1.0), optax.adam(optax.cosine_decay_schedule(1e-2, UPDATES * EPOCHS)))


def value(weights, observations):
    return -jnp.exp(network.apply(weights["critic"], observations)).sum(axis=-1)


def episode(weights, params, key, noise):
    """One episode's observations, actions before their tanh, values and advantages."""

    def play(carried, noise):
        observation, state = carried
        drawn = network.apply(weights["actor"], observation) + noise
        following, state, reward, *_ = env.step(key, state, jnp.tanh(drawn), params)
        return (following, state), (observation, drawn, reward / REWARD_UNIT)

    observations, drawn, rewards = jax.lax.scan(play, env.reset(key, params), noise)[1]
    values = value(weights, observations)
    surprises = rewards + jnp.append(values[1:], 0.0) - values
    fading = jnp.triu(GAE_LAMBDA ** abs(jnp.arange(slots) - jnp.arange(slots)[:, None]))
    return observations, drawn, values, fading @ surprises


@jax.jit
def learn(weights, moments, params, updates):
    def update(carried, number):
        episode_key, noise_key = jax.random.split(jax.random.fold_in(jax.random.key(seed), number))
        spread, keys = spread_at(number), jnp.tile(jax.random.split(episode_key, PAIRS), 2)  # A key is an episode.
        noise = spread * jax.random.normal(noise_key, (2 * PAIRS, slots, env.num_actions))
        observations, drawn, values, own = jax.vmap(episode, (None, None, 0, 0))(carried[0], params, keys, noise)
        advantages = own - jnp.roll(own, PAIRS, axis=0)
        advantages /= advantages.std()

        def loss(weights):
            misses = drawn - network.apply(weights["actor"], observations)
            ratio = jnp.exp((noise**2 - misses**2).sum(axis=-1) / (2 * spread**2))
            gain = jnp.minimum(ratio * advantages, ratio.clip(1 - CLIP, 1 + CLIP) * advantages)
            return (optax.huber_loss(value(weights, observations), values + own) - gain).mean()

        def epoch(_, carried):
            changes, moments = optimiser.update(jax.grad(loss)(carried[0]), carried[1])
            return optax.apply_updates(carried[0], changes), moments

        return jax.lax.fori_loop(0, EPOCHS, epoch, carried), None

    return jax.lax.scan(update, (weights, moments), updates)[0]


blank, keys = jnp.ones(env.observation_space(params).shape), jax.random.split(jax.random.key(seed))
weights = {"actor": network.init(keys[0], blank), "critic": network.init(keys[1], blank)}
moments = optimiser.init(weights)
for pool, updates in enumerate(np.arange(UPDATES).reshape(POOLS, -1)):
    weights, moments = learn(weights, moments, env.draw_params(seed * POOLS + pool), updates)
jax.block_until_ready(weights)
print(f"{UPDATES * 2 * PAIRS * slots:,} steps in {time.perf_counter() - began:.0f} s")

act = jax.jit(lambda observations: jnp.tanh(network.apply(weights["actor"], observations)))
result = evaluate(ENV_ID, {"agent": lambda rows: np.asarray(act(rows))}, batched=True)["agent"]
print(f"regret: {result.regret:.2%}")
