"""The former name of `selection`."""

from lp_gym.baselines.optimum.selection import has_optimum, solver_for

__all__ = ["has_optimum", "solver_for"]
