"""Writes and reads saved models. An older file is migrated to today's format as it is opened."""

from pathlib import Path
from typing import Any

from sktensorvar._storage.archive import damaged, read_archive, write_archive
from sktensorvar._storage.migrations import migrated

_FORMAT, _VERSION = "sktensorvar model", 6
# What a file with missing or absurd parts can raise, as its content is put to use.
DAMAGE = ArithmeticError, AttributeError, LookupError, TypeError, ValueError


def write_model_file(path: Path, content: dict[str, Any]) -> None:
    write_archive(path, _FORMAT, _VERSION, content)


def read_model_file(path: Path) -> dict[str, Any]:
    version, content = read_archive(path, _FORMAT, _VERSION)
    try:
        return dict(content if version == _VERSION else migrated(content))
    except DAMAGE as error:
        raise damaged(path, error) from error
