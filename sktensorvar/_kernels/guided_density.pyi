from sktensorvar._kernels.streams import Stream
from sktensorvar._typing import Array

def carry_volatility(
    stream: Stream, ar1: Array, shocks: Array, degrees: Array | None = None
) -> None: ...

class GuidedDensity:
    def __init__(self, stream: Stream, n_series: int, horizon: int) -> None: ...
    def log_densities(
        self, errors: Array, responses: Array, ar1: Array, degrees: Array | None = None
    ) -> Array: ...
    def draw_log_variances(
        self, errors: Array, spillover: Array, ar1: Array, degrees: Array | None = None
    ) -> tuple[Array, Array]: ...
