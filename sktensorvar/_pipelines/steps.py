"""Finding the model and its transformers inside a Pipeline or a hyperparameter search."""

from sklearn.base import BaseEstimator
from sklearn.pipeline import Pipeline

from sktensorvar._estimators.forecaster import Forecaster


def unwrap(estimator: BaseEstimator) -> tuple[list[BaseEstimator], BaseEstimator]:
    """Return the transformers and the final model inside any nested pipelines and searches."""
    if is_search(estimator):
        return unwrap(getattr(estimator, "best_estimator_", estimator.estimator))
    if not isinstance(estimator, Pipeline):
        return [], estimator
    *before, last = (step for _, step in estimator.steps)
    steps, model = unwrap(last)
    return [step for step in before if step not in (None, "passthrough")] + steps, model


def is_search(estimator: BaseEstimator) -> bool:
    """Return whether `estimator` is a hyperparameter search, such as GridSearchCV.

    It is recognised by its attributes, since scikit-learn's searches have no public base class.
    """
    return all(hasattr(estimator, name) for name in ("estimator", "cv", "scoring", "refit"))


def is_var(estimator: BaseEstimator) -> bool:
    return isinstance(unwrap(estimator)[1], Forecaster)
