"""Running work on posterior draws in several threads, under one progress bar."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs
from sklearn.base import BaseEstimator
from sklearn.utils import gen_even_slices

from sktensorvar._sampler.progress import Progress
from sktensorvar._threads import single_threaded_blas

Result = TypeVar("Result")
# Fixed, so that results cannot depend on the number of threads.
_SHARES, _FEWEST_DRAWS = 8, 100


@dataclass(frozen=True)
class Workers:
    n_jobs: int | None = None
    verbose: bool | str = False

    @classmethod
    def of(cls, model: BaseEstimator) -> "Workers":
        """Return Workers with a model's `n_jobs`. A verbose model gets a bar for slow work."""
        return cls(model.n_jobs, "auto" if getattr(model, "verbose", "auto") else False)

    def run(
        self, title: str, work: Callable[[slice, Progress], Result], count: int
    ) -> list[Result]:
        """Split `count` draws into slices, call `work` on each, and return the results in order.

        `work` receives its slice and the progress bar, which it should advance.
        """
        shares = list(gen_even_slices(count, int(np.clip(count // _FEWEST_DRAWS, 1, _SHARES))))

        def of_share(share: slice) -> Result:
            # Callers report an overflow once, at the end.
            with single_threaded_blas(), np.errstate(over="ignore", invalid="ignore"):
                return work(share, progress)

        with Progress(count, self.verbose, title, "draws") as progress:
            if effective_n_jobs(self.n_jobs or 1) == 1:
                return list(map(of_share, shares))
            parallel = Parallel(self.n_jobs, backend="threading")
            return list(parallel(map(delayed(of_share), shares)))
