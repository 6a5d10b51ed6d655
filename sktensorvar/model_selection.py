"""Comparing and tuning models on periods that they have not seen."""

from sktensorvar._evaluation.evaluate import EvaluationError, evaluate
from sktensorvar._evaluation.score_tables import Evaluation
from sktensorvar._evaluation.split import ExpandingWindowSplit

__all__ = ["Evaluation", "EvaluationError", "ExpandingWindowSplit", "evaluate"]
