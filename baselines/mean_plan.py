"""How much of each candidate a phone should prefetch, on average."""

import numpy as np

from lp_gym.baselines.optimum.planning import demand_shares
from lp_gym.baselines.paper.foresight import slow_plan
from lp_gym.baselines.rules import MarkovOptimal
from lp_gym.envs.rules import Rules, begin, step
from lp_gym.envs.view import state_of
from lp_gym.model.episodes import draw_episodes
from lp_gym.model.scenario import Scenario


def mean_plan(phone: Scenario, paths: int, seed: int) -> list[float]:
    """The bits that `markov-optimal` prefetches of fixed tasks. Wherever the optimum is known, that is `optimal`."""
    if phone.radio is None and phone.channel.exact and len(phone.channel.law.gains) == 1:
        return [float(bits) for bits in slow_plan(phone)]
    rules, episodes = Rules.of(phone), draw_episodes(phone, np.random.default_rng(seed), paths)
    policy = MarkovOptimal("markov-optimal", phone, rules.spaces, seed)
    planner, plan = policy.follows, None
    assert planner is not None
    if phone.prefetch_slots and phone.demand_slots:
        plan = planner.plan(np.array([phone.sizes]), np.array([phone.probabilities]))

    world, sent = begin(rules, episodes), np.zeros(phone.num_candidates)
    for slot in range(phone.prefetch_slots):  # Not by `rollout`, whose compiler would take longer than all of this.
        state = policy.seen(state_of(rules, world))
        if plan is None:
            shares = demand_shares(planner, state, phone.num_slots - slot - 1)
        else:
            shares = plan.shares(slot, np.zeros(paths, dtype=np.int64), state)
        world, outcome = step(rules, world, 2 * shares[:, None] - 1)
        sent += outcome.bits.mean(axis=(0, 1))
    return [float(bits) for bits in sent]
