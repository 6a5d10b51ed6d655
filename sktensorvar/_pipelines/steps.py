"""Taking apart what users hand in: one of our models, a pipeline, a search or a regressor."""

from sklearn.base import BaseEstimator
from sklearn.pipeline import Pipeline

from sktensorvar._estimators.forecaster import Forecaster


def unwrap(estimator: BaseEstimator) -> tuple[list[BaseEstimator], BaseEstimator]:
    """The transformers that data pass through, and the model at their end."""
    if is_search(estimator):
        return unwrap(getattr(estimator, "best_estimator_", estimator.estimator))
    if not isinstance(estimator, Pipeline):
        return [], estimator
    *before, last = (step for _, step in estimator.steps)
    steps, model = unwrap(last)
    return [step for step in before if step not in (None, "passthrough")] + steps, model


def is_search(estimator: BaseEstimator) -> bool:
    """By its parameters, since scikit-learn's searches have no public base class."""
    return all(hasattr(estimator, name) for name in ("estimator", "cv", "scoring", "refit"))


def is_var(estimator: BaseEstimator) -> bool:
    return isinstance(unwrap(estimator)[1], Forecaster)
