"""A failure counts only once other seeds have confirmed it.

A seed fixes nothing on another processor, so among thousands of random tests one will fail there by
chance. A test that fails a check is therefore run again with two other seeds, each in a new process
so that all its data and fixtures are drawn afresh. It has failed if either of those runs fails too.
Otherwise it passes, and is listed at the end.
"""

import subprocess
import sys

import pytest

_OTHER_SEEDS = 101, 102
_LABEL = "failed by chance"
# Chance can trip a check or raise a warning. Any other exception is a fault, however rare.
_CHECKS = AssertionError, pytest.fail.Exception, Warning


def pytest_addoption(parser):
    parser.addoption("--seed", type=int, default=0, help="give all data and chains other seeds")
    parser.addoption("--no-confirm", action="store_true", help="count each failure at once")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    report = yield
    # Hypothesis has already repeated its example, and the others take no seed.
    is_random = not any(map(item.get_closest_marker, ["fixed_seeds", "hypothesis"]))
    may_be_chance = call.when == "call" and report.failed and call.excinfo.errisinstance(_CHECKS)
    if not (is_random and may_be_chance) or item.config.getoption("no_confirm"):
        return report
    if all(_passes(item, item.config.getoption("seed") + other) for other in _OTHER_SEEDS):
        report.user_properties.append((_LABEL, call.excinfo.exconly().strip().splitlines()[0]))
        report.outcome, report.longrepr = "passed", None
    return report


def _passes(item, seed):
    command = [sys.executable, "-m", "pytest", "-p", "no:cacheprovider", "--no-confirm"]
    command += [f"--seed={seed}", item.nodeid]
    return subprocess.run(command, cwd=item.config.rootpath, capture_output=True).returncode == 0


def pytest_terminal_summary(terminalreporter):
    lines = [
        f"{report.nodeid} - {message}"
        for report in terminalreporter.stats.get("passed", [])
        for label, message in report.user_properties
        if label == _LABEL
    ]
    if lines:
        terminalreporter.section(f"{_LABEL}, and passed with two other seeds")
        terminalreporter.line("\n".join(lines))
