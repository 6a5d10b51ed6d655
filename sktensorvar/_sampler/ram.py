"""Refuses a fit or a forecast that would not fit in memory, before any time is spent on it."""

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

_OWN_GROUPS, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")
# A forecast holds at least this many numbers for each cell of each path.
_TABLES_OF_PATHS = 6


class TooManyDrawsError(MemoryError, ValueError):
    """Raised when the requested draws would not fit in memory, so the parameters must change."""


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


def require_room_for_paths(steps: int, n_series: int, n_draws: int) -> None:
    per_step, free = 8 * _TABLES_OF_PATHS * n_series * n_draws, free_bytes()
    if per_step * int(steps) > free:
        raise TooManyDrawsError(
            f"A forecast of {steps:,} steps from {n_draws:,} draws needs about "
            f"{per_step * int(steps) / 1e9:,.1f} GB of memory, and {free / 1e9:,.1f} GB is free. "
            f"There is room for {free // per_step:,} steps."
        )


def free_bytes() -> int:
    """Return the free memory under the tightest limit: the machine's, cgroup's or process's."""
    process = psutil.Process()
    used, room = process.memory_info(), [psutil.virtual_memory().available]
    for limit_file in _limit_files():
        with suppress(OSError, ValueError):
            room.append(int(limit_file.read_text()) - max(used.rss, _held(limit_file.parent)))
    if hasattr(process, "rlimit") and (limit := process.rlimit(psutil.RLIMIT_AS)[0]) >= 0:
        room.append(limit - used.vms)
    return max(0, min(room))


def _limit_files() -> Iterator[Path]:
    """Yield the memory limit files of the process's cgroup and its ancestors, in v1 and v2.

    Ancestors matter because Slurm sets its limit on a parent group.
    """
    lines = ["0::/", "0:memory:/"]
    with suppress(OSError):
        lines += _OWN_GROUPS.read_text().splitlines()
    for line in lines:
        _, controllers, group = line.split(":", 2)
        leaf = Path(group.lstrip("/"))
        for folder in (leaf, *leaf.parents):
            if not controllers:
                yield _GROUPS / folder / "memory.max"
            elif "memory" in controllers.split(","):
                yield _GROUPS / "memory" / folder / "memory.limit_in_bytes"


def _held(group: Path) -> int:
    """Return the bytes that a cgroup's processes use, leaving out the reclaimable file cache."""
    with suppress(OSError):
        statistics = (group / "memory.stat").read_text()
        if found := re.search(r"(?m)^(?:anon|total_rss) (\d+)", statistics):
            return int(found[1])
    return 0
