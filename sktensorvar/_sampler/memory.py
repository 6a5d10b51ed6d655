"""Refuses a fit whose draws would not fit in memory, before any time is spent on it."""

from contextlib import suppress
from pathlib import Path

import psutil

# A container's own limit, under the two versions of Linux's control groups.
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


class TooManyDrawsError(MemoryError, ValueError):
    """A lack of memory, and also a choice of parameters that cannot work."""


def require_room(numbers_per_draw: int, n_draws: int, n_chains: int) -> None:
    # Pooling copies the draws of several chains.
    copies = 2 * int(n_chains) if n_chains > 1 else 1
    per_draw, free = 8 * numbers_per_draw * copies, free_bytes()
    if per_draw * int(n_draws) > free:
        raise TooManyDrawsError(
            f"With n_draws={n_draws} and n_chains={n_chains}, the draws need up to "
            f"{per_draw * int(n_draws) / 1e9:,.1f} GB of memory, and {free / 1e9:,.1f} GB is free. "
            f"There is room for n_draws={free // per_draw}: lower it, and raise thin to keep the "
            "chain as long. Fewer chains, series or lags also help, as does a tensor model of low "
            "rank."
        )


def free_bytes() -> int:
    """The least that the machine, a container and a limit on the process leave."""
    process = psutil.Process()
    used, room = process.memory_info(), [psutil.virtual_memory().available]
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            room.append(int(Path(path).read_text()) - used.rss)
    if hasattr(process, "rlimit") and (limit := process.rlimit(psutil.RLIMIT_AS)[0]) >= 0:
        room.append(limit - used.vms)
    return max(0, min(room))
