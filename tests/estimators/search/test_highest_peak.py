"""Both ML estimators end at least as high as the truth, by dense models of their likelihoods."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from search_cases import SPARSE, misses, shortfalls

from estimators import MaximumLikelihood, SearchWindow
from waveforms import (
    AFDM,
    OFDM,
    CyclicChannel,
    Link,
    PilotFrame,
    Target,
)

from common import rng

pytestmark = pytest.mark.filterwarnings("ignore::estimators.AmbiguityWarning")


@settings(max_examples=20)
@given(seed=st.integers(0, 2**32), unknown_data=st.sampled_from([False, False, False, True]))
def test_the_estimate_fits_at_least_as_well_as_the_truth(seed, unknown_data):
    assert misses(seed, unknown_data, longest=16 if unknown_data else 64) == 0


def test_two_echoes_from_one_cell_on_a_sparse_array():
    link = Link(OFDM(n_subcarriers=32, sample_rate=32, prefix_length=4), CyclicChannel(), rx_array=SPARSE)
    scene = [Target(1.2 / 32, 0.2, 1, angle=0.5), Target(1.3 / 32, 0.25, -0.3 - 0.8j, angle=-0.67)]
    x = link.random_symbols(rng(), 8)
    window = SearchWindow((0, 4 / 32), (-1, 1), angle=(-1.2, 1.2))
    estimate = MaximumLikelihood(window, 2).estimate(link, link.echo(x, scene), x)
    assert_allclose(np.sort(estimate.angle), [[-0.67, 0.5]] * 8, atol=1e-5)


@pytest.mark.parametrize("delay", [1.31, 2.62])
def test_a_peak_that_a_trench_cuts_in_two(delay):
    afdm = AFDM.from_wraps(5, n_subcarriers=64, sample_rate=64, prefix_length=4)
    link = Link(afdm)
    frame = PilotFrame.superimposed(afdm)
    target = Target(delay / 64, -1.2)
    x = link.random_symbols(rng(), 12, frame)
    y = link.receive(x, target, snr_db=30, rng=rng(1))
    window = SearchWindow((0, 4 / 64), (-2, 2))
    assert shortfalls(link, frame, window, [target], 30, x, y, True).max() < 0.05


def test_a_frame_of_three_symbols():
    link = Link(OFDM(n_subcarriers=3, sample_rate=1, prefix_length=2), CyclicChannel())
    x = np.array([-1 - 1j, 1 + 1j, 1 + 1j]) / np.sqrt(2)
    estimate = MaximumLikelihood(SearchWindow((0, 2), (-0.4, 0.4))).estimate(
        link, link.echo(x, Target(0.69, 0.115)), x
    )
    assert_allclose([estimate.delay, estimate.doppler], [0.69, 0.115], atol=1e-6)


@pytest.mark.parametrize("seed", [53, 57, 139, 141, 160, 182, 185, 279, 331, 336, 394])
def test_scenes_in_which_adding_targets_greedily_fails(seed):
    assert misses(seed, False, (2, 3)) == 0


@pytest.mark.parametrize(
    ("seed", "counts"), [(4, (1,)), (157, (1,)), (289, (1,)), (84, (1, 2, 3)), (264, (1, 2, 3))]
)
def test_the_same_with_unknown_data(seed, counts):
    assert misses(seed, True, counts) == 0


@pytest.mark.xfail(strict=True, reason="A wrong fit under data leaves no echo, so the widest beam is not run")
def test_a_close_pair_under_superimposed_data():
    assert misses(146, True, (1, 2), longest=16) == 0
