"""Score any policy against the exact optimum."""

from lp_gym.evaluation.benchmark import evaluate
from lp_gym.evaluation.results import Evaluation, Group, Result

__all__ = ["Evaluation", "Group", "Result", "evaluate"]
