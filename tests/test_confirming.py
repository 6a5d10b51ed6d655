"""The suite's own rule that other seeds must confirm a failure."""

import subprocess
import sys
from pathlib import Path

import pytest

TESTS = """
import pytest

@pytest.fixture
def seed(request):
    return request.config.getoption("seed")

def test_unlucky(seed):
    assert seed != 0

def test_wrong_with_some_seeds(seed):
    assert seed == 101

def test_crashes_once(seed):
    assert 1 / seed
"""


@pytest.mark.slow
def test_only_a_failed_check_that_no_other_seed_repeats_is_put_down_to_chance(tmp_path):
    (tmp_path / "conftest.py").write_text((Path(__file__).parent / "confirming.py").read_text())
    (tmp_path / "test_it.py").write_text(TESTS)
    done = subprocess.run([sys.executable, "-m", "pytest"], cwd=tmp_path, capture_output=True)
    listed = done.stdout.decode().partition("failed by chance")[2]
    assert "test_it.py::test_unlucky - AssertionError: assert 0 != 0" in listed
    assert "FAILED test_it.py::test_wrong_with_some_seeds" in listed
    assert "FAILED test_it.py::test_crashes_once" in listed
    assert "2 failed, 1 passed" in listed
