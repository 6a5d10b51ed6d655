from sktensorvar._kernels.streams import Stream
from sktensorvar._typing import Array

def update_normal_gamma(
    stream: Stream,
    values: Array,
    precision: Array,
    hyperparameters: Array,
    shape_prior: dict[str, float],
    shrinkage_prior: dict[str, float],
) -> None: ...
def update_horseshoe(
    stream: Stream, values: Array, precision: Array, global_variance: Array
) -> None: ...
def walk_horseshoe(stream: Stream, precision: Array, global_variance: Array) -> None: ...
