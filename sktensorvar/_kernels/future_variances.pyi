from typing import Any

from sktensorvar._kernels.streams import Stream
from sktensorvar._typing import Array, Positions

class FutureVariances:
    def __init__(self, stream: Stream, ar1: Array, degrees: Array | None, most: Array) -> None: ...
    def given_restrictions(
        self,
        rows: Array,
        misses: Array,
        slack: Array,
        stops: Positions,
        held: Positions,
        rounds: int,
    ) -> None: ...
    def go_on_from(self, earlier: FutureVariances, shocks: Array, is_held: Any) -> None: ...
    def renew_free(
        self,
        rows: Array,
        misses: Array,
        slack: Array,
        stops: Positions,
        shocks: Array,
        is_held: Any,
    ) -> None: ...
    def given_shocks(self, shocks: Array) -> None: ...
    def variances(self) -> Array: ...
    def last_log_variances(self) -> Array: ...

def restriction_covariances(rows: Array, variances: Array, stops: Positions) -> Array: ...
