"""Reading and writing the JSON records of an evaluation checkpoint, in every format version.

The header record holds the format's name and version. A model's record holds the version under
which that model was added, so one folder can contain records of several versions.
"""

import json
from pathlib import Path
from typing import Any, NamedTuple

from sktensorvar._storage.files import atomic_write

HEADER = "evaluation.json"
# The version also rises when models change, so that mixing their scores gives a warning.
_FORMAT, _VERSION = "sktensorvar evaluation checkpoint", 5
# The first version that could record each parameter, and the value that earlier records imply.
_ADDED = {"volatility_floor": (2, None), "adapt_window": (2, 0), "satellites": (4, None)}


class Record(NamedTuple):
    """One JSON record of a checkpoint, without the format's name and version.

    `is_older` says whether it was written in an earlier format. `implied` maps each parameter that
    was added after that format to the value that gives the earlier behaviour.
    """

    content: dict[str, Any]
    is_older: bool
    implied: dict[str, Any]


def write_record(path: Path, content: dict[str, Any]) -> None:
    name = {"format": _FORMAT} if path.name == HEADER else {}
    with atomic_write(path) as file:
        file.write(json.dumps({**name, "version": _VERSION, **content}, indent=1).encode())


def read_record(path: Path) -> Record:
    """Return the record in a checkpoint's JSON file.

    Raise ValueError if the file is damaged, is not a checkpoint's, or has a newer format. The
    message is a clause, for the caller to put after "because".
    """
    try:
        content = dict(json.loads(path.read_bytes()))
    except (ValueError, TypeError) as error:
        raise ValueError(f"{path.name} is damaged") from error
    if content.pop("format", None) != (_FORMAT if path.name == HEADER else None):
        raise ValueError(f"{path.name} is not a checkpoint's")
    # In version 1, only the header has a version.
    if (version := content.pop("version", 1)) not in range(1, _VERSION + 1):
        raise ValueError(
            f"it has format version {version}, and this release reads up to {_VERSION}. Upgrade "
            "sktensorvar to use it"
        )
    implied = {name: value for name, (since, value) in _ADDED.items() if version < since}
    return Record(content, version < _VERSION, implied)
