"""Score any policy against the exact optimum."""

from lp_gym.evaluation.comparison import evaluate
from lp_gym.evaluation.recording import RecordRegret, VectorRecordRegret
from lp_gym.evaluation.reports.evaluation import Evaluation
from lp_gym.evaluation.results import Group, Result

__all__ = ["Evaluation", "Group", "RecordRegret", "Result", "VectorRecordRegret", "evaluate"]
