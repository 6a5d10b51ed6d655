from sktensorvar._kernels.streams import Stream
from sktensorvar._typing import Array, Positions

class FutureVariances:
    def __init__(self, stream: Stream, ar1: Array, degrees: Array | None, most: Array) -> None: ...
    def given_restrictions(
        self,
        rows: Array,
        misses: Array,
        held: Positions,
        rounds: int,
        slack: Array,
        stops: Positions,
    ) -> None: ...
    def given_shocks(self, shocks: Array, rounds: int) -> None: ...
    def variances(self) -> Array: ...
    def last_log_variances(self) -> Array: ...
