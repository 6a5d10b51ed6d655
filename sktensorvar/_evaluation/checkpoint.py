"""Checkpoints: folders of finished runs, from which an interrupted evaluation resumes.

    evaluation.json     digests of the data, and the settings
    <key>.json          one model's name, columns and parameters. The key is a digest of its name.
    <key>-<row>.npz     the scores of the run whose first forecast is of that row

Each file is written atomically, and none is read with pickle.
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
from sktensorvar._storage.checkpoint_records import HEADER, Record, read_record, write_record
from sktensorvar._storage.files import atomic_write
from sktensorvar._tables.table import Table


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
        records = {HEADER: describe_data(data) | describe(settings)}
        for run in {run.name: run for run in runs}.values():
            model = {"model": run.name, "columns": run.columns, **describe(run.estimator)}
            records[f"{_key(run)}.json"] = model
        new = [name for name in records if not (self._folder / name).exists()]
        saved = [self._read_matching(name, records[name]) for name in records if name not in new]
        self._require_records(new)
        is_finished = all(self._path(run).exists() for run in runs)
        if any(record.is_older for record in saved) and not is_finished:
            warnings.warn(
                f"The checkpoint in {self._folder} was begun by an earlier release. Its finished "
                "scores are kept, and the runs that are left use this release's models, which may "
                "differ. Choose another folder to score this release's alone.",
                stacklevel=3,
            )
        self._folder.mkdir(parents=True, exist_ok=True)
        for name in new:
            write_record(self._folder / name, records[name])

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

    def _read_matching(self, name: str, now: dict[str, Any]) -> Record:
        try:
            saved = read_record(self._folder / name)
        except ValueError as error:
            raise self._refusal(str(error)) from error
        changes = " and ".join(
            [*_changes(saved.content, now, "", saved.implied)] or _reorderings(saved.content, now)
        )
        if changes:
            raise self._refusal(
                f"in model {now['model']!r}, {changes}" if "model" in now else changes
            )
        return saved

    def _require_records(self, missing: list[str]) -> None:
        """Refuse a folder that holds scores without the JSON record that identifies them."""
        for name in missing:
            key = "?" * DIGEST_LENGTH if name == HEADER else Path(name).stem
            if any(self._folder.glob(f"{key}-*.npz")):
                raise self._refusal(f"{name} is missing")

    def _refusal(self, reason: str) -> ValueError:
        return ValueError(
            f"The checkpoint in {self._folder} cannot be used, because {reason}. Choose another "
            "folder to start afresh."
        )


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
    """Yield a message for each ForecastPool whose members were reordered since the checkpoint.

    `saved` and `now` are JSON descriptions of a model that compare equal. Equality ignores the
    order of a dict, but order matters here, because a pool assigns its weights by position.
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
