"""Checkpoints: folders of finished runs, from which an interrupted evaluation resumes.

    evaluation.json     digests of the data, and the settings
    <key>.json          one model's name, columns and parameters. The key is a digest of its name.
    <key>-<row>.npz     the scores of the run whose first forecast is of that row

Each file is written atomically, and none is read with pickle. A model's JSON record holds the
format version under which that model was added, so one folder can contain several versions.
"""

import json
import os
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from sktensorvar._evaluation.description import DIGEST_LENGTH, describe, describe_data, digest
from sktensorvar._evaluation.runs import JOINT, PER_SERIES, Run, Scores
from sktensorvar._storage.files import atomic_write
from sktensorvar._tables.table import Table

_HEADER = "evaluation.json"
_FORMAT, _VERSION = "sktensorvar evaluation checkpoint", 4
# The first version that could record each parameter, and the value that earlier records imply.
_ADDED = {"volatility_floor": (2, None), "adapt_window": (2, 0), "satellites": (4, None)}


class Checkpoint:
    """A folder that stores the scores of an evaluation's finished runs.

    Opening a folder that was written for other data or settings raises ValueError and changes
    nothing. Models may be added or left out, but a stored name must keep its model and parameters.
    """

    def __init__(
        self, folder: str | os.PathLike[str], data: Table, settings: dict[str, Any], runs: list[Run]
    ) -> None:
        self._folder = Path(folder)
        if self._folder.exists() and not self._folder.is_dir():
            raise ValueError(f"checkpoint must be a folder, and {folder} is a file.")
        records = {_HEADER: describe_data(data) | describe(settings)}
        for run in {run.name: run for run in runs}.values():
            model = {"model": run.name, "columns": run.columns, **describe(run.estimator)}
            records[f"{_key(run)}.json"] = model
        new = [name for name in records if not (self._folder / name).exists()]
        versions = [self._check_record(name, records[name]) for name in records if name not in new]
        self._require_records(new)
        is_finished = all(self._path(run).exists() for run in runs)
        if any(version < _VERSION for version in versions) and not is_finished:
            warnings.warn(
                f"The checkpoint in {self._folder} was begun by an earlier release. Its finished "
                "scores are kept, and the runs that are left use this release's models, which may "
                "differ. Choose another folder to score this release's alone.",
                stacklevel=3,
            )
        self._folder.mkdir(parents=True, exist_ok=True)
        for name in new:
            _write_record(self._folder / name, records[name])

    def load(self, run: Run) -> list[Scores] | None:
        path = self._path(run)
        if not path.exists():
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

    def _check_record(self, name: str, now: dict[str, Any]) -> int:
        """Refuse a saved record that differs from `now`, and return its format version."""
        try:
            version, saved = _read_record(self._folder / name)
        except ValueError as error:
            raise self._refusal(str(error)) from error
        implied = {key: value for key, (since, value) in _ADDED.items() if version < since}
        changes = " and ".join([*_changes(saved, now, "", implied)] or _reorderings(saved, now))
        if changes:
            raise self._refusal(
                f"in model {now['model']!r}, {changes}" if "model" in now else changes
            )
        return version

    def _require_records(self, missing: list[str]) -> None:
        """Refuse a folder that holds scores without the JSON record that identifies them."""
        for name in missing:
            key = "?" * DIGEST_LENGTH if name == _HEADER else Path(name).stem
            if any(self._folder.glob(f"{key}-*.npz")):
                raise self._refusal(f"{name} is missing")

    def _refusal(self, reason: str) -> ValueError:
        return ValueError(
            f"The checkpoint in {self._folder} cannot be used, because {reason}. Choose another "
            "folder to start afresh."
        )


def _write_record(path: Path, content: dict[str, Any]) -> None:
    name = {"format": _FORMAT} if path.name == _HEADER else {}
    with atomic_write(path) as file:
        file.write(json.dumps({**name, "version": _VERSION, **content}, indent=1).encode())


def _read_record(path: Path) -> tuple[int, dict[str, Any]]:
    """Return the format version and the content of one of a checkpoint's JSON files.

    A damaged, foreign or newer file raises ValueError, with a message that can follow "because".
    """
    try:
        content = dict(json.loads(path.read_bytes()))
    except (ValueError, TypeError) as error:
        raise ValueError(f"{path.name} is damaged") from error
    if content.pop("format", None) != (_FORMAT if path.name == _HEADER else None):
        raise ValueError(f"{path.name} is not a checkpoint's")
    # In version 1, only the header has a version.
    if (version := content.pop("version", 1)) not in range(1, _VERSION + 1):
        raise ValueError(
            f"it has format version {version}, and this release reads up to {_VERSION}. Upgrade "
            "sktensorvar to use it"
        )
    return version, content


def _key(run: Run) -> str:
    """Return a digest of the model's name, since the name itself may not be a valid file name."""
    return digest(json.dumps(run.name).encode())


def _changes(saved: Any, now: Any, name: str, implied: dict[str, Any]) -> Iterator[str]:
    if name == "the data's vintages":
        yield from [f"{name} differ"] * (saved != now)
    elif isinstance(saved, dict) and isinstance(now, dict):
        for key in saved | now:
            # Stating a value that the record implies is no change.
            if key in saved or (key, now[key]) not in implied.items():
                old, new = saved.get(key, "the default"), now.get(key, "the default")
                yield from _changes(old, new, key, implied)
    elif (
        isinstance(saved, list)
        and isinstance(now, list)
        and len(saved) == len(now)
        and any(isinstance(item, dict | list) for item in saved)
    ):
        for old, new in zip(saved, now, strict=True):
            yield from _changes(old, new, name, implied)
    elif saved != now:
        is_digest = name.startswith("the data's")
        yield f"{name} differ" if is_digest else f"{name} was {saved} and is now {now}"


def _reorderings(saved: Any, now: Any) -> Iterator[str]:
    """Yield a message for each pool whose members are in another order than the saved one.

    The two descriptions must otherwise be equal. Dicts compare equal in any order, but a pool
    assigns its weights to its members by position.
    """
    if isinstance(now, list):
        for pair in zip(saved, now, strict=True):
            yield from _reorderings(*pair)
    elif isinstance(now, dict):
        are_models = all(isinstance(entry, dict) and "class" in entry for entry in now.values())
        if are_models and list(saved) != list(now):
            yield f"the order of a pool's members was {list(saved)} and is now {list(now)}"
        for key in saved.keys() & now.keys():
            yield from _reorderings(saved[key], now[key])
