"""The paper's policies and formulas, and the exact optimum."""

from lp_gym.baselines.optimum.energies import (
    lower_bound_energy,
    no_prefetch_energy,
    noncausal_energy,
    optimal_energy,
    prefetching_gain,
    prefetching_gain_bound,
)
from lp_gym.baselines.optimum.values import Optimum
from lp_gym.baselines.paper.demand import demand_bits, demand_energy_bounds, xi
from lp_gym.baselines.paper.foresight import slow_plan
from lp_gym.baselines.paper.thresholds import final_threshold, fixed_set_energy, threshold, zeta
from lp_gym.baselines.policies import make_policy, policy_names

__all__ = [
    "Optimum",
    "demand_bits",
    "demand_energy_bounds",
    "final_threshold",
    "fixed_set_energy",
    "lower_bound_energy",
    "make_policy",
    "no_prefetch_energy",
    "noncausal_energy",
    "optimal_energy",
    "policy_names",
    "prefetching_gain",
    "prefetching_gain_bound",
    "slow_plan",
    "threshold",
    "xi",
    "zeta",
]
