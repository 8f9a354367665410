"""Score any policy against the exact optimum."""

from lp_gym.evaluation.comparison import evaluate
from lp_gym.evaluation.recording import RecordRegret, VectorRecordRegret
from lp_gym.evaluation.reports.evaluation import Evaluation
from lp_gym.evaluation.results import Group, Result
from lp_gym.evaluation.values import PolicyValues

__all__ = ["Evaluation", "Group", "PolicyValues", "RecordRegret", "Result", "VectorRecordRegret", "evaluate"]
