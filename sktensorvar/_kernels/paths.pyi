from typing import Any

from sktensorvar._kernels.streams import Stream
from sktensorvar._typing import Array, Positions

class Memories:
    def __init__(
        self,
        decays: Array,
        own: Array,
        factors: Array,
        response: Array | None,
        table: Array,
        corrections: tuple[Positions, Positions, Array] | None = None,
    ) -> None: ...

class Satellites:
    def __init__(self, series: Positions, terms: Positions, coef: Array, n_series: int) -> None: ...
    def follow(self, means: Array, are_lag_coefficients: bool = False) -> None: ...

def simulate_shocks(stream: Stream, ar1: Array, steps: int) -> tuple[Array, Array]: ...
def pass_through_lags(
    coef: Array,
    table: Array,
    first: int,
    is_blank: bool,
    memories: Memories | None = None,
    satellites: Satellites | None = None,
) -> None: ...
def pass_through_tensors(
    response: Array,
    predictor: Array,
    temporal: Array,
    own_lag: Array | None,
    table: Array,
    first: int,
    is_blank: bool,
    memories: Memories | None = None,
    satellites: Satellites | None = None,
) -> None: ...
def add_marginal_variances(responses: Array, shock_variances: Array, totals: Array) -> None: ...
def add_up(table: Array, series: Any) -> None: ...
