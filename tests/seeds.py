"""Other random numbers for the whole suite, to show that no test passes by luck."""

from numbers import Integral

import numpy as np

from sktensorvar import _parameters


def shift_by(shift):
    """From now on, a seed that is written as a number stands for another."""

    def shifted(build):
        return lambda seed=None: build(seed + 1000 * shift if isinstance(seed, Integral) else seed)

    if shift:
        np.random.default_rng = shifted(np.random.default_rng)
        np.random.PCG64 = shifted(np.random.PCG64)
        _parameters.seed_sequence = shifted(_parameters.seed_sequence)
