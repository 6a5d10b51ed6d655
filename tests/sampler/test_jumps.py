"""Joint-distribution tests of jumps and crises, with missing cells that a crisis can move."""

import pytest

from sktensorvar import FlatVAR, NormalGammaVAR, OwnLagTensorVAR
from sktensorvar._components.jumps import Jumps
from sktensorvar._components.jumps.crises import UnseenMoves
from tests.sampler import geweke, priors
from tests.sampler.test_joint_distribution import distorting

pytestmark = [pytest.mark.slow, pytest.mark.study]

JUMPING = [Jumps(differenced=priors.DIFFERENCED)]


@pytest.mark.parametrize("kind", [OwnLagTensorVAR, NormalGammaVAR])
def test_the_sweep_keeps_the_prior(kind):
    assert geweke.departures(kind(outliers=True), 20_000, assumed=JUMPING) == {}


def test_a_broken_draw_of_jumps_is_caught():
    sabotage = distorting("JumpBlock", "weights", 3.0)
    assert geweke.is_caught(FlatVAR(outliers=True), 8000, sabotage, assumed=JUMPING)


def test_a_broken_draw_of_what_a_crisis_did_to_missing_cells_is_caught(monkeypatch):
    redraw = UnseenMoves.redraw

    def too_unsure(self, *given):
        precisions = self._covariance.for_kernel["precisions"]
        precisions /= 4
        redraw(self, *given)
        precisions *= 4

    monkeypatch.setattr(UnseenMoves, "redraw", too_unsure)
    assert geweke.is_caught(FlatVAR(outliers=True), 8000, None, assumed=JUMPING)
