"""The saved models of a release open, and give the results that they gave."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sktensorvar import load
from sktensorvar._model import new_rows
from tests import recorded

FOLDER = Path(__file__).parent / "reference" / "release_2"
RESULTS = dict(np.load(FOLDER / "results.npz"))

# Corrected since: predict and news took in gaps and extreme values in other ways than history did.
# tests/results/test_new_rows.py holds them against that.
CORRECTED = {
    *(f"{name}: predict new rows" for name in ["auto_seasons", "auto_mixed", "auto_codes"]),
    *(f"{name}: predict new rows" for name in ["outliers", "aggregates"]),
    *(f"{name}: news" for name in ["auto_mixed", "tensor", "outliers"]),
}

pytestmark = pytest.mark.fixed_seeds


@cache
def questions_of(name):
    return recorded.questions(name, load(FOLDER / f"{name}.stv"))


@pytest.mark.parametrize("key", [key for key in RESULTS if key not in CORRECTED])
def test_a_result_is_as_it_was_recorded(key):
    name, question = key.split(": ")
    found = recorded.answer(questions_of(name)[question])
    assert_allclose(found, RESULTS[key], rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize("name", ["tensor", "outliers"])
def test_news_has_changed_only_by_its_care_for_extreme_values(name, monkeypatch):
    monkeypatch.setattr(new_rows, "_ORDINARY", np.inf)
    assert_allclose(recorded.answer(questions_of(name)["news"]), RESULTS[f"{name}: news"], 1e-6)
