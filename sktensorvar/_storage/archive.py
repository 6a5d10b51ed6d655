"""A tree of plain values and arrays, as a zip file of JSON and .npy members.

Members are not compressed, so nothing in a sound file can be larger than the file. That is checked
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

_RECORD = "record.json"
_ARRAY = "$array"


def write_archive(path: Path, kind: str, version: int, content: Any) -> None:
    arrays: list[np.ndarray] = []

    def set_aside(value: Any) -> Any:
        if not isinstance(value, np.ndarray):
            raise TypeError(f"{value!r} cannot be saved.")
        arrays.append(value)
        return {_ARRAY: f"{len(arrays) - 1}.npy"}

    record = json.dumps({"format": kind, "version": version, "content": content}, default=set_aside)
    with atomic_write(path) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr(zipfile.ZipInfo(_RECORD), record)
        for number, array in enumerate(arrays):
            with archive.open(zipfile.ZipInfo(f"{number}.npy"), "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.asarray(array, "<f8", order="C"), (1, 0))


def read_archive(path: Path, kind: str, newest: int) -> tuple[int, Any]:
    """Return a file's version and content, or raise ValueError if it cannot be read."""
    with path.open("rb") as file:
        if file.read(4) != b"PK\x03\x04":
            raise ValueError(f"{path} is not a {kind}: it is empty, or another kind of file.")
        try:
            with zipfile.ZipFile(file) as archive:
                record = _read_record(archive, os.fstat(file.fileno()).st_size)
                if record.get("format") == kind and record.get("version") in range(1, newest + 1):
                    return record["version"], _with_arrays(record["content"], archive, set())
        except (
            zipfile.BadZipFile,
            EOFError,
            OSError,
            RuntimeError,
            LookupError,
            TypeError,
            ValueError,
        ) as error:
            raise damaged(path, error) from error
    if record.get("format") != kind:
        raise ValueError(f"{path} is not a {kind}, but another kind of zip file.")
    raise ValueError(
        f"{path} has format version {record.get('version')}, and this release reads up to version "
        f"{newest}. Upgrade sktensorvar to open it."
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
