"""Opening a saved model."""

import os
from pathlib import Path
from typing import Any

from sktensorvar._estimators.standard import FlatVAR, HorseshoeVAR, MinnesotaVAR, NormalGammaVAR
from sktensorvar._estimators.storage import FORMAT, FORMAT_VERSION, restore_fit
from sktensorvar._estimators.tensor import OwnLagTensorVAR, TensorVARRegressor
from sktensorvar._storage.archive import damaged, read_archive
from sktensorvar._storage.values import decode

_CLASSES: dict[str, Any] = {
    kind.__name__: kind
    for kind in (
        TensorVARRegressor,
        OwnLagTensorVAR,
        MinnesotaVAR,
        NormalGammaVAR,
        HorseshoeVAR,
        FlatVAR,
    )
}


def load(path: str | os.PathLike[str]) -> Any:
    """Return the model that `save` wrote. It forecasts as before, and can be warm-started.

    The file holds only arrays and JSON, and no code from it is run.

    Raises
    ------
    ValueError
        If the file is not a saved model, is damaged, or is from a newer release.
    """
    saved = read_archive(Path(path), FORMAT, FORMAT_VERSION)
    try:
        return _restore(saved, Path(path))
    except _NewerError:
        raise
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
        raise damaged(Path(path), error) from error


class _NewerError(ValueError):
    """A release may add a model or a parameter, and keep the format."""


def _restore(saved: dict[str, Any], path: Path) -> Any:
    name, parameters = saved["class"], decode(saved["parameters"])
    unknown = parameters.keys() - _CLASSES[name]().get_params() if name in _CLASSES else {name}
    if unknown:
        raise _NewerError(
            f"{path} uses {sorted(unknown)}, which this release lacks. Upgrade sktensorvar to "
            "open it."
        )
    model, fit = _CLASSES[name](**parameters), restore_fit(saved["fit"])
    model._adopt(fit, model._fitted_attributes(fit))
    return model
