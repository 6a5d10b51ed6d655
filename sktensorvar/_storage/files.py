"""Writing a file so that it appears whole or not at all."""

import io
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO


@contextmanager
def atomic_write(path: Path) -> Iterator[IO[bytes]]:
    """Open `path` for binary writing, so that the file appears complete or not at all.

    A replaced file keeps its permissions, and a link to it stays a link. A pipe or a device is
    written to only when the whole content is ready.
    """
    if path.is_dir() or not path.parent.is_dir():
        fault = IsADirectoryError if path.is_dir() else FileNotFoundError
        raise fault(f"{path} cannot be written. Name a file in a folder that exists.")
    if is_stream(path):
        content = io.BytesIO()
        yield content
        with path.open("ab") as stream:
            stream.write(content.getvalue())
        return
    path = path.resolve()
    temporary = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with temporary.open("wb") as file:
            if path.exists():
                shutil.copymode(path, temporary)
            yield file
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def is_stream(path: Path) -> bool:
    """Return whether `path` must be written in place, as a pipe or a device must.

    That includes a file that the shell has opened, such as /dev/stdout after `> file`.
    """
    if not path.exists() or not path.is_file():
        return path.exists()
    for descriptor in (1, 2):
        with suppress(OSError):
            if os.path.samestat(path.stat(), os.fstat(descriptor)):
                return True
    return path.absolute().parent == Path("/dev/fd")
