from sktensorvar._kernels.streams import Stream
from sktensorvar._kernels.system import System
from sktensorvar._typing import Array

class StochasticVolatility:
    def __init__(
        self,
        system: System,
        log_variance: Array,
        mu: Array,
        phi: Array,
        sigma: Array,
        offset: Array,
        prior: dict[str, float],
    ) -> None: ...
    def step(self, stream: Stream) -> None: ...
    def last_moments(self, mean: Array, variance: Array) -> None: ...

class ConstantVolatility:
    def __init__(self, system: System, log_variance: Array, shape: float, rate: Array) -> None: ...
    def step(self, stream: Stream) -> None: ...

def pick_components(deviations: Array, uniforms: Array) -> tuple[Array, Array]: ...
