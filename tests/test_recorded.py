"""The saved models of a release open, and give the results that they gave."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sktensorvar import load
from tests import recorded

FOLDER = Path(__file__).parent / "reference" / "release_2"
RESULTS = dict(np.load(FOLDER / "results.npz"))

pytestmark = pytest.mark.fixed_seeds


@cache
def questions_of(name):
    return recorded.questions(name, load(FOLDER / f"{name}.stv"))


@pytest.mark.parametrize("key", RESULTS)
def test_a_result_is_as_it_was_recorded(key):
    name, question = key.split(": ")
    found = recorded.answer(questions_of(name)[question])
    assert_allclose(found, RESULTS[key], rtol=1e-6, atol=1e-8)
