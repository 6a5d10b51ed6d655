"""A program written against a release keeps working."""

import json
from collections import Counter
from pathlib import Path

import pytest

from sktensorvar._cli.arguments import build_parser
from tests.interface import entries


@pytest.fixture(params=["interface_1.json", "interface_2.json"])
def released(request):
    return set(json.loads((Path(__file__).parent / "reference" / request.param).read_text()))


def is_accepted(entry):
    words = entry.split()
    return len(words) == 3 and words[1][:2] == "--" and bool(build_parser().parse_args(words))


def test_every_released_name_argument_and_flag_is_still_there(released):
    now = set(entries())
    # A flag that takes any value now lists no choices.
    assert sorted(entry for entry in released - now if not is_accepted(entry)) == []
    # A new argument of a released function needs a default.
    new = [entry for entry in now - released if entry.endswith("=)")]
    required = [entry for entry in new if f"{entry[:-2]}) is optional" not in now]
    assert [entry for entry in required if entry.rpartition("(")[0] in released] == []


@pytest.mark.slow
@pytest.mark.parametrize("command", ["forecast", "compare", "nowcast"])
def test_every_short_form_of_a_released_flag_means_what_it_did(command, released):
    def outcome(flag):
        try:
            return build_parser().parse_args([command, flag, "1"])
        except ValueError as error:
            return str(error)

    words = [entry.split() for entry in released if entry.startswith(f"{command} --")]
    flags = {own[1] for own in words}
    starts = [(flag[:stop], flag) for flag in flags for stop in range(3, len(flag) + 1)]
    counts = Counter(start for start, _ in starts)
    short = [(start, flag) for start, flag in starts if counts[start] == 1 and flag != "--help"]
    assert len(short) > 50 or f"{command} --help" not in released
    assert [start for start, flag in short if outcome(start) != outcome(flag)] == []
