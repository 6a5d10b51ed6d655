"""A folder of finished runs, from which an evaluation goes on.

    evaluation.json     the format's version, a digest of the data, and the settings
    <key>.json          one model's name, columns and parameters. The key is a digest of its name.
    <key>-<row>.npz     the scores of the run whose first forecast is of that row

Each file appears whole or not at all, and none is read with pickle. In version 1, a model's
record has no version, and its model had no volatility floor and no window for its rank. Before
version 3, AutoVAR had no long run, and before version 4 no model had satellites.
"""

import json
import os
import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.base import clone

from sktensorvar._evaluation.description import DIGEST_LENGTH, describe, describe_data, digest
from sktensorvar._evaluation.runs import JOINT, PER_SERIES, Run, Scores
from sktensorvar._storage.files import atomic_write
from sktensorvar._tables.table import Table

FORMAT_VERSION = 4
# The version that brought each of these parameters, and what models did before.
_NEWER = {"volatility_floor": (2, None), "adapt_window": (2, 0), "satellites": (4, None)}
_FORMAT = "sktensorvar evaluation checkpoint"


class Checkpoint:
    """Opening one refuses it, and changes nothing, unless it is of this data and these settings.

    Models may be added or left out, but a name must keep its meaning.
    """

    def __init__(
        self, folder: str | os.PathLike[str], data: Table, settings: dict[str, Any], runs: list[Run]
    ) -> None:
        self._folder = Path(folder)
        if self._folder.exists() and not self._folder.is_dir():
            raise ValueError(f"checkpoint must be a folder, and {folder} is a file.")
        header = {"format": _FORMAT, "version": FORMAT_VERSION}
        records = {"evaluation.json": {**header, **describe_data(data), **describe(settings)}}
        for run in {run.name: run for run in runs}.values():
            model = {"model": run.name, "columns": run.columns, **describe(run.estimator)}
            records[f"{_key(run)}.json"] = {"version": FORMAT_VERSION, **model}
        self._granted: dict[str, dict[str, Any]] = {}
        self._of_older_auto: set[str] = set()
        new = [name for name, record in records.items() if not self._holds(name, record)]
        self._require_records(new)
        self._folder.mkdir(parents=True, exist_ok=True)
        for name in new:
            with atomic_write(self._folder / name) as file:
                file.write(json.dumps(records[name], indent=1).encode())

    def as_recorded(self, run: Run) -> Run:
        """One name stands for one model, so old work goes on with the old defaults."""
        if not (granted := self._granted.get(f"{_key(run)}.json")):
            return run
        names = {key: key.rpartition("__")[2] for key in run.estimator.get_params()}
        old = {key: granted[name] for key, name in names.items() if name in granted}
        return replace(run, estimator=clone(run.estimator).set_params(**old))

    def load(self, run: Run) -> list[Scores] | None:
        path = self._path(run)
        if not path.exists():
            if (name := f"{_key(run)}.json") in self._of_older_auto:
                self._of_older_auto.remove(name)
                warnings.warn(
                    f"The checkpoint's model {run.name!r} was begun by an earlier release, whose "
                    "AutoVAR had no long run. Its scores will mix the two. Choose another folder, "
                    "or another name for the model, to score today's alone.",
                    stacklevel=2,
                )
            return None
        try:
            with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
                names = ("stop", "series", *PER_SERIES, *JOINT)
                return [{name: arrays[f"{stop}.{name}"] for name in names} for stop in run.stops]
        except (ValueError, KeyError, EOFError, TypeError, zipfile.BadZipFile) as error:
            raise ValueError(f"{path} is damaged. Delete it, and that run is redone.") from error

    def save(self, run: Run, scores: list[Scores]) -> None:
        arrays = {f"{row['stop']}.{name}": value for row in scores for name, value in row.items()}
        with atomic_write(self._path(run)) as file:
            np.savez(file, **arrays)

    def _path(self, run: Run) -> Path:
        return self._folder / f"{_key(run)}-{run.stops[0]}.npz"

    def _holds(self, name: str, record: dict[str, Any]) -> bool:
        path = self._folder / name
        if not path.exists():
            return False
        try:
            saved = dict(json.loads(path.read_bytes()))
        except (ValueError, TypeError) as error:
            raise self._refusal(f"{name} is damaged") from error
        if saved.get("format") != record.get("format"):
            raise self._refusal(f"{name} is not a checkpoint's")
        if (version := saved.get("version", 1)) in range(1, FORMAT_VERSION):
            granted = {key: value for key, (since, value) in _NEWER.items() if version < since}
            saved["version"], record = FORMAT_VERSION, _without(record, granted)
            self._granted[name] = granted
            if version == 2 and saved.get("class") == "AutoVAR":
                self._of_older_auto.add(name)
        if saved["version"] != FORMAT_VERSION:
            raise self._refusal(
                f"it has format version {saved.get('version')}, and this release reads up to "
                f"{FORMAT_VERSION}. Upgrade sktensorvar to use it"
            )
        changes = " and ".join([*_changes(saved, record, "")] or _reorderings(saved, record))
        if changes:
            raise self._refusal(
                f"in model {record['model']!r}, {changes}" if "model" in record else changes
            )
        return True

    def _require_records(self, missing: list[str]) -> None:
        """Scores whose description is gone could be of anything."""
        for name in missing:
            key = "?" * DIGEST_LENGTH if name == "evaluation.json" else Path(name).stem
            if any(self._folder.glob(f"{key}-*.npz")):
                raise self._refusal(f"{name} is missing")

    def _refusal(self, reason: str) -> ValueError:
        return ValueError(
            f"The checkpoint in {self._folder} cannot be used, because {reason}. Choose another "
            "folder to start afresh."
        )


def _key(run: Run) -> str:
    """A model's name may hold anything, so it is no file name."""
    return digest(json.dumps(run.name).encode())


def _without(record: Any, granted: dict[str, Any]) -> Any:
    """As an older version has it, which took these values for granted."""
    if isinstance(record, list):
        return [_without(item, granted) for item in record]
    if not isinstance(record, dict):
        return record
    return {
        key: _without(value, granted)
        for key, value in record.items()
        if (key, value) not in granted.items()
    }


def _changes(saved: Any, now: Any, name: str) -> Iterator[str]:
    if name == "the data's vintages":
        yield from [f"{name} differ"] * (saved != now)
    elif isinstance(saved, dict) and isinstance(now, dict):
        for key in {**saved, **now}:
            yield from _changes(saved.get(key, "the default"), now.get(key, "the default"), key)
    elif (
        isinstance(saved, list)
        and isinstance(now, list)
        and name == "steps"
        and len(saved) == len(now)
    ):
        for old, new in zip(saved, now, strict=True):
            yield from _changes(old, new, name)
    elif saved != now:
        is_digest = name.startswith("the data's")
        yield f"{name} differ" if is_digest else f"{name} was {saved} and is now {now}"


def _reorderings(saved: Any, now: Any) -> Iterator[str]:
    """Of equal descriptions. Dicts are equal in any order, but weights go to models by theirs."""
    if isinstance(now, list):
        for pair in zip(saved, now, strict=True):
            yield from _reorderings(*pair)
    elif isinstance(now, dict):
        are_models = all(isinstance(entry, dict) and "class" in entry for entry in now.values())
        if are_models and list(saved) != list(now):
            yield f"the order of a pool's members was {list(saved)} and is now {list(now)}"
        for key in saved.keys() & now.keys():
            yield from _reorderings(saved[key], now[key])
