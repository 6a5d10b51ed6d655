from typing import Any

from sktensorvar._kernels.streams import Stream
from sktensorvar._kernels.system import System
from sktensorvar._typing import Array, Mask

class Gaps:
    def __init__(
        self,
        system: System,
        unknown: Mask,
        coef: Array,
        values: Array,
        prior_mean: Array,
        prior_precision: Array,
        restrictions: tuple[Any, Array] | None = None,
    ) -> None: ...
    def step(self, stream: Stream) -> None: ...
    def regress(self, sums: Array) -> Array: ...
    def regress_again(self) -> Array: ...
    def means(self) -> Array: ...
    def variances(self) -> Array: ...
