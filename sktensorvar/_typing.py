"""Type aliases for every layer."""

from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from matplotlib.axes import Axes as Axes
    from matplotlib.figure import Figure as Figure
else:
    Axes = Figure = Any  # Matplotlib is optional, and slow to import.

Array: TypeAlias = NDArray[np.float64]
Arrays: TypeAlias = dict[str, Array]
Mask: TypeAlias = NDArray[np.bool_]
Positions: TypeAlias = NDArray[np.intp]
RandomState: TypeAlias = int | np.random.RandomState | np.random.Generator | None

# A DataFrame or anything that NumPy reads as one. Results are of the kind that the user gave.
TableLike: TypeAlias = Any
