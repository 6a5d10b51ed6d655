"""One progress bar for all workers, and the signal that stops them."""

import sys
import threading
from collections.abc import Hashable
from typing import Any, Self

from tqdm import tqdm

_QUIET_SECONDS = 2.0


class StoppedError(Exception):
    """Raised in a worker to end it when the job has been interrupted or has failed elsewhere."""


class Progress:
    """A thread-safe progress bar. Advancing it after its `with` block raises StoppedError."""

    def __init__(
        self, total: int, verbose: bool | str, title: str = "Sampling", unit: str = "sweeps"
    ) -> None:
        automatic = verbose == "auto"
        self._bar = tqdm(
            total=total,
            desc=title,
            unit=f" {unit}",
            # Work ends in bursts, so the time left comes from the mean rate.
            smoothing=0,
            disable=not (_is_watched() if automatic else verbose),
            delay=_QUIET_SECONDS if automatic else 0,
            leave=not automatic,
        )
        self._lock = threading.Lock()
        self._stopped = False
        self._reported: dict[Hashable, int] = {}

    def advance(self, count: int = 1) -> None:
        with self._lock:
            if self._stopped:
                raise StoppedError
            self._bar.update(count)

    def report(self, task: Hashable, done: int) -> None:
        """Set the amount of work done on one task, and advance the bar by the increase."""
        self.advance(done - self._reported.get(task, 0))
        self._reported[task] = done

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._stopped = True
            self._bar.close()

    def __reduce__(self) -> tuple[Any, ...]:
        # A worker in another process cannot reach this bar, so it gets a silent one.
        return Progress, (0, False)


def _is_watched() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
