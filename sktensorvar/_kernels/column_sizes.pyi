from sktensorvar._kernels.streams import Stream
from sktensorvar._typing import Array

def column_gram(factors: Array, loadings: Array, weights: Array) -> Array: ...
def walk_sizes(
    stream: Stream,
    gram: Array,
    scores: Array,
    values: Array,
    shapes: Array,
    rate: float,
    increments: bool,
) -> Array: ...
