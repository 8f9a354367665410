"""Score any policy against the exact optimum."""

from lp_gym.evaluation.benchmark import evaluate
from lp_gym.evaluation.reports.evaluation import Evaluation
from lp_gym.evaluation.results import Group, Result

__all__ = ["Evaluation", "Group", "Result", "evaluate"]
