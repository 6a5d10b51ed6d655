"""Infers a series' kind from its shape, with a small neural network.

benchmarks/kinds.py learns the network's weights from model-labelled windows of real series.
"""

import json
from functools import cache
from importlib.resources import files

import numpy as np
from scipy.special import softmax

from sktensorvar._auto.kind_features import features_of
from sktensorvar._auto.kinds import KINDS, of_each_kind
from sktensorvar._typing import Array, Arrays

_FEWEST_VALUES = 6
_LAYERS = "layer_0", "layer_1", "layer_2"
# A series is read as worked out from hidden values only if that is at least this likely.
_SURE = 0.9
_NEAREST = {"yoy": "balance", "year_to_date": "balance", "cumulative": "amount"}


def chances_of(values: Array, per_year: float, may_be_worked_out: bool = True) -> Array:
    """Return the probability of each of `KINDS`, for a series that has no gaps."""
    if len(values) < _FEWEST_VALUES or not np.ptp(values):
        return certain("balance")
    weights, changes = _weights(), np.diff(values)
    scores = (features_of(values, per_year) - weights["centre"]) / weights["scale"]
    for layer in (weights[name] for name in _LAYERS):
        outputs = np.sum(scores[..., None] * layer[:, :-1], axis=1) + layer[:, -1]
        scores = np.maximum(outputs, 0)
    # The mean of several networks is steadier than any of them.
    logits = outputs.mean(axis=0)
    has_years = may_be_worked_out and round(per_year) in (4, 12) and len(values) > 3 * per_year
    has_one_sign = values.min() >= 0 or values.max() <= 0
    is_possible = {
        "share": values.min() >= 0,
        "yoy": has_years,
        "year_to_date": has_years,
        "cumulative": may_be_worked_out and has_one_sign and (changes * values[-1]).min() >= 0,
    }
    return softmax(np.where([is_possible.get(name, True) for name in KINDS], logits, -np.inf))


def certain(kind: str) -> Array:
    return np.array([name == kind for name in KINDS], float)


def as_published(chances: Array) -> Array:
    """Return the chances with those of the worked-out kinds given to the kinds most like them."""
    return chances @ [certain(_NEAREST.get(name, name)) for name in KINDS]


def safest_kind(chances: Array) -> str:
    """Return the kind that does the least harm on average, if each is true with these chances."""
    names, is_proportional = list(KINDS), of_each_kind("is_proportional") > 0
    if chances.max() > _SURE and KINDS[likeliest := names[np.argmax(chances)]].is_worked_out:
        return likeliest
    chances = as_published(chances)
    harm = chances * of_each_kind("mistake")
    gets_logs = harm @ is_proportional > harm @ ~is_proportional
    return names[np.argmax(chances * (is_proportional == gets_logs))]


@cache
def _weights() -> Arrays:
    text = files(__package__).joinpath("kind_weights.json").read_text("utf-8")
    return {name: np.array(values) for name, values in json.loads(text).items()}
