from sktensorvar._kernels.streams import Stream
from sktensorvar._typing import Array

def column_gram(factors: Array, loadings: Array, weights: Array) -> Array: ...
def walk_increments(
    stream: Stream, gram: Array, scores: Array, increments: Array, shapes: Array
) -> Array: ...
