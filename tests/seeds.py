"""Other random numbers for the whole suite, to show that no test passes by luck."""

from numbers import Integral
from types import SimpleNamespace

import numpy as np

from sktensorvar import _parameters
from sktensorvar.datasets import _simulated


def shift_by(shift):
    """From now on, a seed that is written as a number stands for another."""

    def shifted(build):
        return lambda seed=None: build(seed + 1000 * shift if isinstance(seed, Integral) else seed)

    if shift:
        # The seed of make_tensor_var picks a true model, which is part of what a test is about.
        _simulated.rules = SimpleNamespace(**vars(_parameters))
        np.random.default_rng = shifted(np.random.default_rng)
        np.random.PCG64 = shifted(np.random.PCG64)
        _parameters.seed_sequence = shifted(_parameters.seed_sequence)
