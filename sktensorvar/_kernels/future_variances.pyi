from typing import Any

from sktensorvar._kernels.variance_paths import VariancePaths
from sktensorvar._typing import Array, Positions

class FutureVariances(VariancePaths):
    def given_restrictions(
        self,
        rows: Array,
        misses: Array,
        slack: Array,
        stops: Positions,
        held: Positions,
        rounds: int,
    ) -> None: ...
    def renew_free(
        self,
        rows: Array,
        misses: Array,
        slack: Array,
        stops: Positions,
        shocks: Array,
        is_held: Any,
    ) -> None: ...

def restriction_covariances(rows: Array, variances: Array, stops: Positions) -> Array: ...
