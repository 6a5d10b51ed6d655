"""The saved models of each release open with all their draws, and give the results they gave."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sktensorvar import load
from sktensorvar._storage.archive import read_archive
from tests import recorded

REFERENCE = Path(__file__).parent / "reference"
RESULTS = {
    (f"{folder.name}/{key.partition(': ')[0]}", key.partition(": ")[2]): values
    for folder in sorted(REFERENCE.glob("release_*"))
    for key, values in dict(np.load(folder / "results.npz")).items()
}
# These rest on the stored draws alone, in every model.
OF_DRAWS = ("impute", "responses", "shares", "contributions", "generalized")
# Release 2 took in gaps and extreme values here in another way than history did, which was wrong.
# tests/results/test_new_rows.py holds them against history.
CORRECTED = {"predict new rows", "news"}
# With jumps, new rows are drawn by a short chain, which the least difference sends another way.
WITH_NEW_ROWS = {"history", "history with gaps", *CORRECTED}

pytestmark = pytest.mark.fixed_seeds


@cache
def questions_of(name):
    return recorded.questions(name.partition("/")[2], load(REFERENCE / f"{name}.stv"))


def is_repeated_exactly(name, question):
    if "auto" in name:
        return question.startswith(OF_DRAWS)
    if "outliers" in name and question in WITH_NEW_ROWS:
        return False
    return question != "summary" and not (name.startswith("release_2") and question in CORRECTED)


@pytest.mark.parametrize(
    "key", [key for key in RESULTS if is_repeated_exactly(*key)], ids=": ".join
)
def test_a_result_is_as_it_was_recorded(key):
    found = recorded.answer(questions_of(key[0])[key[1]])
    assert_allclose(found, RESULTS[key], rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize(
    "name", [name for name, question in RESULTS if question == "summary" and "auto" not in name]
)
def test_a_summary_has_the_lines_that_it_had(name):
    before = bytes(RESULTS[name, "summary"].astype(np.uint8)).decode()
    assert sorted(load(REFERENCE / f"{name}.stv").summary().split("\n")) == sorted(
        before.split("\n")
    )


FORECASTS = ["forecast", "conditions", "soft conditions", "a mean", "driven", "history"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "question"),
    [
        *(("release_3/auto_default", each) for each in [*FORECASTS, "history with gaps"]),
        *(("release_3/auto_mixed", each) for each in FORECASTS),
        *(("release_2/auto_codes", each) for each in FORECASTS),
        # Their last rows have an outlier, whose bands release 2 widened by a rule of its own.
        ("release_2/auto_seasons", "forecast"),
        ("release_2/auto_mixed", "forecast"),
        *((f"release_{number}/outliers", "history") for number in (2, 3)),
    ],
)
def test_a_model_with_jumps_forecasts_within_monte_carlo_error(name, question):
    found, forecast = recorded.answer(questions_of(name)[question]), RESULTS[name, question]
    model = load(REFERENCE / f"{name}.stv")
    n_cells = model.impute().mean.shape[1] * (2 if "history" in question else recorded.LATER)
    (mean, _, std, *_), (then, _, std_then, *_) = (
        each[: 5 * n_cells].reshape(-1, 5).T for each in (found, forecast)
    )
    # Three standard errors of the difference of two means, and of the log ratio of two stds.
    error = 3 * np.sqrt(2 / len(model.impute().samples))
    assert (np.abs(mean - then) <= error * std_then + 1e-8 * np.abs(then)).all()
    if name.startswith("release_3/auto_default"):
        assert_allclose(std, std_then, rtol=error, atol=1e-6)


def fits_in(model):
    """The saved fit of each single model, in a pool or an AutoVAR too."""
    fit = model["fit"]
    if isinstance(fit, list):
        return [found for _, member in fit[0] for found in fits_in(member)]
    return fits_in(fit["pool"]) if "pool" in fit else [fit]


@pytest.mark.parametrize(
    "path", sorted(REFERENCE.rglob("*.stv")), ids=lambda path: f"{path.parent.name}/{path.stem}"
)
def test_a_migrated_model_has_all_its_data_and_draws(path, tmp_path):
    model = load(path)
    model.save(tmp_path / "again.stv")
    old, new = (fits_in(read_archive(each)[1]) for each in (path, tmp_path / "again.stv"))
    for before, after in zip(old, new, strict=True):
        for name in ("series", "lag_matrix", "exog", "scaling", "exog_scaling"):
            assert_array_equal(after[name], before[name])
        # These were the same in every draw, and are now fields of the components.
        for name in before["draws"].keys() - {"memory_decay", "starts", "exogenous"}:
            now = after["draws"]["last_irregular" if name == "last_outliers" else name]
            assert_array_equal(now, before["draws"][name])
    assert load(tmp_path / "again.stv").summary() == model.summary()
