"""Writes and reads a saved model's file: a zip of one JSON record, and a .npy member per array.

Members are not compressed, so nothing in a valid file can be larger than the file. That is checked
before anything is allocated.
"""

import json
import math
import os
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from sktensorvar._storage.files import atomic_write
from sktensorvar._storage.migrations import migrate

_FORMAT, _VERSION = "sktensorvar model", 6
_RECORD = "record.json"
_ARRAY = "$array"
# The errors that a damaged file can cause while its content is being used.
DAMAGE = ArithmeticError, AttributeError, LookupError, TypeError, ValueError


def write_model_file(path: Path, content: dict[str, Any]) -> None:
    arrays: list[np.ndarray] = []

    def set_aside(value: Any) -> Any:
        if not isinstance(value, np.ndarray):
            raise TypeError(f"{value!r} cannot be saved.")
        arrays.append(value)
        return {_ARRAY: f"{len(arrays) - 1}.npy"}

    record = {"format": _FORMAT, "version": _VERSION, "content": content}
    text = json.dumps(record, default=set_aside)
    with atomic_write(path) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr(zipfile.ZipInfo(_RECORD), text)
        for number, array in enumerate(arrays):
            with archive.open(zipfile.ZipInfo(f"{number}.npy"), "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.asarray(array, "<f8", order="C"), (1, 0))


def read_model_file(path: Path) -> dict[str, Any]:
    """Return a file's content, migrated to the current format if it is older."""
    version, content = read_archive(path)
    try:
        if version < _VERSION:
            migrate(content)
        return dict(content)
    except DAMAGE as error:
        raise damaged(path, error) from error


def read_archive(path: Path) -> tuple[int, Any]:
    """Return a file's version and content, or raise ValueError if it cannot be read."""
    with path.open("rb") as file:
        if file.read(4) != b"PK\x03\x04":
            raise ValueError(f"{path} is not a {_FORMAT}: it is empty, or another kind of file.")
        try:
            with zipfile.ZipFile(file) as archive:
                record = _read_record(archive, os.fstat(file.fileno()).st_size)
                name, version = record.get("format"), record.get("version")
                if name == _FORMAT and version in range(1, _VERSION + 1):
                    return record["version"], _with_arrays(record["content"], archive, set())
        except (*DAMAGE, zipfile.BadZipFile, EOFError, OSError, RuntimeError) as error:
            raise damaged(path, error) from error
    if name != _FORMAT:
        raise ValueError(f"{path} is not a {_FORMAT}, but another kind of zip file.")
    raise ValueError(
        f"{path} has format version {version}, and this release reads up to version {_VERSION}. "
        "Upgrade sktensorvar to open it."
    )


def damaged(path: Path, cause: Exception) -> ValueError:
    return ValueError(f"{path} is truncated or damaged ({cause}). Copy or save it again.")


def _read_record(archive: zipfile.ZipFile, file_size: int) -> dict[str, Any]:
    if _RECORD not in archive.namelist():
        return {}
    members = archive.infolist()
    declared = sum(member.file_size for member in members)
    if declared > file_size or any(member.compress_type for member in members):
        raise ValueError(f"it is compressed, or declares {declared:,} bytes and has {file_size:,}")
    return dict(json.loads(archive.read(_RECORD)))


def _with_arrays(value: Any, archive: zipfile.ZipFile, seen: set[str]) -> Any:
    if isinstance(value, list):
        return [_with_arrays(item, archive, seen) for item in value]
    if not isinstance(value, dict):
        return value
    if _ARRAY not in value:
        return {key: _with_arrays(item, archive, seen) for key, item in value.items()}
    name = value[_ARRAY]
    if name in seen:
        raise ValueError(f"it uses {name} twice")
    seen.add(name)
    with archive.open(name) as member:
        np.lib.format.read_magic(member)
        shape, _, dtype = np.lib.format.read_array_header_1_0(member)
        room = archive.getinfo(name).file_size - member.tell()
        if dtype != "<f8" or 8 * math.prod(shape) != room:
            raise ValueError(f"{name} declares the size {shape} of {dtype}, and has {room:,} bytes")
        member.seek(0)
        return np.lib.format.read_array(member, allow_pickle=False).astype(np.float64, copy=False)
