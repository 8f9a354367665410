"""How far a cell's bound can lie below the optimum: python benchmarks/looseness.py

For one phone the optimum is known, so its excess over the cell's bound is the looseness itself. For four phones the
excess of `replan` is the most that the looseness can be.
"""

import gymnasium
import numpy as np

from lp_gym.baselines import make_policy
from lp_gym.baselines.cell.bound import non_causal_bound
from lp_gym.baselines.optimum.selection import has_optimum
from lp_gym.cli.output import print_table
from lp_gym.envs.rollout import rollout
from lp_gym.envs.rules import Rules
from lp_gym.evaluation import evaluate
from lp_gym.model.episodes import draw_episodes

MEMORY = {"channel": {"kind": "markov", "shape": 2, "correlation": 0.9}}
#: The id, its keywords, and the episodes of four phones. One phone plays four times as many.
CASES = {
    "memory": ("Cell-v0", MEMORY, 1000),
    "2 demand slots": ("Cell-v0", {"prefetch_slots": 3}, 1000),
    "4 demand slots": ("Cell-v0", {"prefetch_slots": 1}, 1000),
    "memory and 2 demand slots": ("Cell-v0", MEMORY | {"prefetch_slots": 3}, 1000),
    "20 slots": ("Cell-v0", {"num_slots": 20, "prefetch_slots": 19}, 200),
    "20 slots, memory": ("Cell-v0", MEMORY | {"num_slots": 20, "prefetch_slots": 19}, 300),
    "20 slots, 8 of demand": ("Cell-v0", {"num_slots": 20, "prefetch_slots": 12}, 300),
    "Edge-v0, memory": ("Edge-v0", MEMORY, 300),
    "Edge-v0, 2 demand slots": ("Edge-v0", {"prefetch_slots": 3}, 400),
}


def of_one_phone(env, count):
    """`evaluate` would hold one phone against its optimum, so this asks the cell's bound itself."""
    phone, rng = env.unwrapped.scenario, np.random.default_rng(0)
    if not has_optimum(phone):
        return "not known"
    episodes, optimal = draw_episodes(phone, rng, count), make_policy("optimal", env)
    bound = non_causal_bound(phone, episodes, rng)
    *slots, last = rollout(Rules.of(phone), episodes, lambda world, observations: optimal.predict(observations)[0])
    remaining = slots[-1].before.remaining - slots[-1].outcome.bits
    cost = sum(slot.outcome.bill.cost for slot in slots) + bound.last_slot(remaining, last.outcome.bill.cost)
    excess = (cost - bound.real) / bound.expected.mean()
    return f"{excess.mean():.1%} ± {1.96 * excess.std() / count**0.5:.1%}"


def of_four_phones(env, count):
    result = evaluate(env, "replan", episodes=count)["replan"]
    return f"{result.excess:.1%} ± {np.ptp(result.excess_ci) / 2:.1%}"


if __name__ == "__main__":
    rows = []
    for name, (env_id, keywords, count) in CASES.items():
        one, four = (gymnasium.make(f"LivePrefetch/{env_id}", num_phones=phones, **keywords) for phones in (1, 4))
        rows.append([name, of_one_phone(one, 4 * count), of_four_phones(four, count)])
    print_table(["cell", "one phone: the optimum", "four phones: replan"], rows)
