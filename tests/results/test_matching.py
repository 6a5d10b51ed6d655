import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sktensorvar._posterior.matching import PIVOTS, match_margins, refine_match


def noisy(truth, rng, count=200):
    return [margin + 0.02 * rng.standard_normal((count, *margin.shape)) for margin in truth]


def scrambled(margins, rng):
    count, _, rank = margins[0].shape
    order = rng.permuted(np.tile(np.arange(rank), (count, 1, 1)), axis=2)
    first, second = rng.choice([-1, 1], (2, count, 1, rank))
    return [
        np.take_along_axis(margin * signs, order, axis=2)
        for margin, signs in zip(margins, [first, second, first * second], strict=True)
    ]


def tensors(margins):
    return np.einsum("dir,djr,dpr->dijp", *margins)


def undoes(found, clean):
    """Whether one order and one set of signs, the same for all draws, take `clean` to `found`."""
    order = np.abs(clean[0][0][:, :, None] ** 2 - found[0][0][:, None] ** 2).sum(axis=0).argmin(0)
    ratios = [own / theirs[..., order] for own, theirs in zip(found, clean, strict=True)]
    return all(np.array_equal(ratio, np.broadcast_to(ratio[0, 0], ratio.shape)) for ratio in ratios)


@pytest.mark.parametrize("pivot", PIVOTS)
@pytest.mark.parametrize("rank", [1, 4])
def test_matching_undoes_permutations_and_sign_flips_and_keeps_every_tensor(pivot, rank):
    rng = np.random.default_rng(0)
    clean = noisy([rng.standard_normal((rows, rank)) for rows in (7, 7, 3)], rng)
    mixed = scrambled(clean, rng)
    assert not undoes(mixed, clean)
    matched = match_margins(mixed, pivot)
    for found in (matched, refine_match(matched)):
        assert undoes(found, clean)
        assert_allclose(tensors(found), tensors(clean), atol=1e-12)


def test_the_pivot_is_the_draw_of_median_size_and_stays_as_it_is():
    margins = [np.random.default_rng(rows).standard_normal((11, rows, 3)) for rows in (5, 6, 4)]
    pivot = np.argsort(np.linalg.norm(margins[2], 2, axis=(1, 2)))[5]
    for found, given in zip(match_margins(margins), margins, strict=True):
        assert_array_equal(found[pivot], given[pivot])


def test_refining_tells_apart_factors_with_the_same_lags():
    rng = np.random.default_rng(0)
    clean = noisy([*rng.standard_normal((2, 7, 3)), np.outer([1, 0.3], np.ones(3))], rng)
    matched = match_margins(scrambled(clean, rng))
    assert not undoes(matched, clean)
    assert undoes(refine_match(matched), clean)
