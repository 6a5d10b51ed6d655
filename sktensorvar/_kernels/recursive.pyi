from sktensorvar._typing import Array, Positions

def split_recursively(
    loadings: Array,
    variances: Array,
    residuals: Array,
    order: Positions,
    places: Positions,
    parts: Array,
) -> bool: ...
