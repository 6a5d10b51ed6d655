"""Encodes labels and parameters as JSON, and decodes them.

A value of a type that JSON lacks is written as {"kind": …, "value": …}.
"""

import datetime
from collections.abc import Callable, Iterable, Mapping
from inspect import signature
from typing import Any

import numpy as np
import pandas as pd

from sktensorvar._interfaces.record import Record

_BIT_GENERATORS: dict[str, Any] = {
    name: getattr(np.random, name) for name in ("MT19937", "PCG64", "PCG64DXSM", "Philox", "SFC64")
}


class NewerFileError(ValueError):
    """A file names a model, a component or a parameter that a later release has added."""


def require_known(name: str, given: Iterable[str], classes: Mapping[str, type]) -> None:
    """Raise NewerFileError if a file names a class or an argument that this release lacks."""
    unknown = set(given) - signature(classes[name]).parameters.keys() if name in classes else {name}
    if unknown:
        raise NewerFileError(f"{sorted(unknown)}, which this release lacks")


def encode(value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, list):
        return [encode(item) for item in value]
    for name, (kind, to_plain, _) in _KINDS.items():
        if isinstance(value, kind):
            return {"kind": name, "value": encode(to_plain(value))}
    raise ValueError(
        f"The label or parameter {value!r} cannot be saved, because it is a "
        f"{type(value).__name__}. Use text, numbers or dates."
    )


def decode(value: Any) -> Any:
    if isinstance(value, list):
        return [decode(item) for item in value]
    return _KINDS[value["kind"]][2](decode(value["value"])) if isinstance(value, dict) else value


def _of_datetimes(index: pd.DatetimeIndex) -> list[Any]:
    # An offset without a name, such as a calendar of holidays, is inferred again if it can be.
    named = index.freq is not None and not index.freqstr.startswith(("<", "C"))
    zone = None if index.tz is None else str(index.tz)
    return [index.asi8.tolist(), index.unit, zone, index.freqstr if named else None, index.name]


def _datetimes(plain: list[Any]) -> pd.DatetimeIndex:
    ticks, unit, zone, frequency, name = plain
    index = pd.DatetimeIndex(np.array(ticks, dtype=f"datetime64[{unit}]"), name=name)
    index = index if zone is None else index.tz_localize("UTC").tz_convert(zone)
    return pd.DatetimeIndex(index, freq=frequency)


def _labels(plain: list[Any]) -> pd.Index:
    labels, is_object, name = plain
    return pd.Index(labels, dtype=object if is_object else None, name=name, tupleize_cols=False)


def _record(plain: list[Any]) -> Record:
    name, fields = plain[0], dict(plain[1])
    require_known(name, fields, Record.classes)
    return Record.classes[name](**fields)


def _bit_generator(state: dict[str, Any]) -> Any:
    bits = _BIT_GENERATORS[state["bit_generator"]]()
    bits.state = state
    return bits


def _random_state(state: dict[str, Any]) -> np.random.RandomState:
    generator = np.random.RandomState(_BIT_GENERATORS[state["bit_generator"]]())
    generator.set_state(state)
    return generator


# Each kind's class, encoder and decoder. The first match wins, so subclasses precede their bases.
_KINDS: dict[str, tuple[Any, Callable[[Any], Any], Callable[[Any], Any]]] = {
    "record": (
        Record,
        lambda record: [type(record).__name__, [list(item) for item in record.as_dict().items()]],
        _record,
    ),
    "tuple": (tuple | range, list, tuple),
    "dict": (dict, lambda value: [list(item) for item in value.items()], dict),
    "series": (pd.Series, lambda value: [list(item) for item in value.items()], dict),
    "array": (np.ndarray, lambda value: value.tolist(), list),
    "period": (
        pd.Period,
        lambda value: [value.ordinal, value.freqstr],
        lambda plain: pd.Period(ordinal=plain[0], freq=plain[1]),
    ),
    "timestamp": (datetime.datetime, lambda value: value.isoformat(), pd.Timestamp),
    "date": (datetime.date, lambda value: value.isoformat(), datetime.date.fromisoformat),
    "duration": (datetime.timedelta, lambda value: pd.Timedelta(value).isoformat(), pd.Timedelta),
    "range index": (
        pd.RangeIndex,
        lambda index: [index.start, index.stop, index.step, index.name],
        lambda plain: pd.RangeIndex(*plain[:3], name=plain[3]),
    ),
    "period index": (
        pd.PeriodIndex,
        lambda index: [index.asi8.tolist(), index.freqstr, index.name],
        lambda plain: pd.PeriodIndex.from_ordinals(plain[0], freq=plain[1], name=plain[2]),
    ),
    "datetime index": (pd.DatetimeIndex, _of_datetimes, _datetimes),
    "multi-index": (
        pd.MultiIndex,
        lambda index: [index.tolist(), list(index.names)],
        lambda plain: pd.MultiIndex.from_tuples(plain[0], names=plain[1]),
    ),
    "index": (pd.Index, lambda index: [index.tolist(), index.dtype == object, index.name], _labels),
    "generator": (
        np.random.Generator,
        lambda generator: generator.bit_generator.state,
        lambda state: np.random.Generator(_bit_generator(state)),
    ),
    "random state": (
        np.random.RandomState,
        lambda generator: generator.get_state(legacy=False),
        _random_state,
    ),
}
