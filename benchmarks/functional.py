"""`make_gymnax` beside gymnax's own Pendulum, in short alternating turns: python benchmarks/functional.py [ID ...]

It needs the extra `jax`. Both play 4,096 rows in one compiled loop, resets included, on what cores JAX finds, and both
must produce their observations and rewards. Compilation is left out, and so is drawing our pool, which is timed apart.
"""

import sys

from timing import rates, timed  # isort: skip (It limits the threads.)

import gymnax
import jax

from lp_gym.cli.output import print_table
from lp_gym.envs import make_gymnax

ROWS, STEPS, TARGETS = 4096, 100, {"Fast-v0": 1}


def steps(env, params):
    keys = jax.random.split(jax.random.key(0), (STEPS + 1, ROWS))
    actions = jax.random.uniform(jax.random.key(1), (STEPS, ROWS, env.num_actions), minval=-1, maxval=0)
    start = jax.vmap(env.reset, (0, None))(keys[-1], params)[1]

    @jax.jit
    def run(start, keys, actions, params):
        def step(state, inputs):
            observations, state, rewards, *_ = jax.vmap(env.step, (0, 0, 0, None))(inputs[0], state, inputs[1], params)
            return state, (observations, rewards)

        return jax.lax.scan(step, start, (keys, actions))

    inputs = (start, keys[:-1], actions, params)
    return lambda: jax.block_until_ready(run(*inputs)) and STEPS * ROWS


def compare(name, pendulum):
    env, params = make_gymnax(name)
    ours, theirs = rates(steps(env, params), pendulum, turns=11)
    drawing = timed(lambda: jax.block_until_ready(env.draw_params(1)))[1]
    target = TARGETS.get(name)
    verdict = [target, "yes" if ours >= target * theirs else "NO"] if target else ["", ""]
    return [name, f"{ours:,.0f}", f"{theirs:,.0f}", f"{ours / theirs:.2f}", *verdict, f"{1000 * drawing:.0f}"]


if __name__ == "__main__":
    pendulum = steps(*gymnax.make("Pendulum-v1"))
    rows = [compare(name, pendulum) for name in sys.argv[1:] or ("Fast-v0", "Radio-v0", "Cell-v0")]
    print_table(["environment", "steps/s", "Pendulum's", "ratio", "target", "met", "a new pool, ms"], rows)
