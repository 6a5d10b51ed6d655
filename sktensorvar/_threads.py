"""Holds BLAS to one thread.

Our matrices are small enough that more threads only cost time, and the rounding of a threaded
product can depend on the number of threads, which would make results depend on the machine's load.
"""

import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
_holders = 0
# The original thread counts of the libraries whose limit is process-wide.
_shared: dict[Any, int] = {}


@cache
def _blas() -> ThreadpoolController:
    # Finding the loaded libraries takes milliseconds.
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Limit BLAS to one thread inside a `with` block, and restore its thread count afterwards.

    Several Python threads may be inside such blocks at once. If they share one BLAS setting, it is
    restored only when the last of them leaves.
    """
    global _holders
    with _lock:
        held = {lib: lib.num_threads for lib in _blas().lib_controllers if lib.num_threads != 1}
        _set(dict.fromkeys(held, 1))
        _shared.update({lib: held.pop(lib) for lib in list(held) if _is_shared(lib)})
        _holders += 1
    try:
        yield
    finally:
        with _lock:
            _holders -= 1
            _set(held if _holders else held | _shared)
            if not _holders:
                _shared.clear()


def _set(limits: dict[Any, int]) -> None:
    if not limits:
        return
    for library, count in limits.items():
        library.set_num_threads(count)
    # From 3.8 on, threadpoolctl ignores all other threads until the one that set a limit has left
    # a `with` block.
    with _blas().limit():
        pass


def _is_shared(library: Any) -> bool:
    """Return whether limiting this BLAS library in one Python thread has limited it in all."""
    with ThreadPoolExecutor(1) as other:
        return bool(other.submit(lambda: library.num_threads).result() == 1)
