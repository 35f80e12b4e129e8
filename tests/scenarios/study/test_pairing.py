import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import linear_sum_assignment

from estimators import MaximumLikelihood
from scenarios import StudyWarning
from scenarios._study.estimating import Estimates
from scenarios._study.pairing import pair, pair_by_snr
from waveforms import CyclicChannel, Link
from waveforms._core import model_of

from common import AFDM9, DT, WINDOW, at, close, rng, study
from scripted import constant

LINK = Link(AFDM9, CyclicChannel())
CELL = np.array(LINK.resolution)


def errors_in_cells(estimates, truth, detecting=False):
    every = np.ones(estimates.shape[:2], bool)
    slots = Estimates(estimates * CELL, None, every, every, None, detecting)
    return pair(slots, truth * CELL, model_of(LINK)).errors / CELL


@pytest.mark.parametrize("n_scenes", [1, 5])
def test_snrs_paired_together_get_what_each_would_alone(n_scenes):
    random = rng()
    model = model_of(LINK)
    truth = random.uniform(0, 3, (n_scenes, 2, 2)) * CELL
    by_snr = []
    for n_slots, has_edges, detecting in [(2, 1, 0), (2, 1, 0), (2, 0, 0), (3, 1, 1), (3, 1, 1), (3, 1, 0)]:
        places = random.uniform(0, 3, (5, n_slots, 2)) * CELL
        claimed, converged, at_edge = random.random((3, 5, n_slots)) < 0.7
        by_snr.append(
            Estimates(places, None, claimed, converged, at_edge if has_edges else None, bool(detecting))
        )
    together = pair_by_snr(by_snr, truth, model, WINDOW, model.units.cell)
    for index, estimates in enumerate(by_snr):
        for joined, alone in zip(together, pair(estimates, truth, model, WINDOW), strict=True):
            np.testing.assert_array_equal(joined[index], alone)


@given(
    st.integers(2, 6),
    st.sampled_from([0.3, 1, 5]),
    st.sampled_from([1, 0]),
    st.booleans(),
    st.integers(0, 99),
)
@settings(max_examples=40)
def test_a_miss_never_spoils_another_target(count, extent, height, detecting, seed):
    random = rng(seed)
    box = np.array([extent, extent * height])  # with no height, all lie on one line
    truth = random.uniform(-1, 1, (30, count, 2)) * box
    right = 1e-9 * random.normal(size=truth.shape)
    estimates = truth + right
    estimates[:, -1] = random.uniform(-3, 3, (30, 2)) * box
    errors = errors_in_cells(estimates[:, random.permutation(count)], truth, detecting)
    assert_allclose(errors[:, :-1], right[:, :-1], atol=1e-12)


def test_hits_are_paired_by_least_squares_even_when_unresolved():
    truth = np.tile([[0, 0], [0.3, 0.1], [0.1, 0.3]], (300, 1, 1))
    estimates = truth + 0.06 * rng().normal(size=truth.shape)
    offsets = estimates[:, None] - truth[:, :, None]
    wanted = [trial[linear_sum_assignment((trial**2).sum(axis=2))] for trial in offsets]
    assert_allclose(errors_in_cells(estimates[:, ::-1], truth), wanted, atol=1e-12)


def test_misses_take_the_nearest_of_what_is_left_and_a_finite_one_first():
    truth = np.array([[[0.0, 0], [10, 0]]])
    estimates = np.array([[[np.nan, 0], [13, 0], [-4, 0]]])
    assert_allclose(errors_in_cells(estimates, truth)[0, :, 0], [-4, 3])


def test_a_strong_target_keeps_its_bound_beside_one_that_is_lost():
    scene = [at(1.31, -1.2), at(3, 2.5, 10 ** (-30 / 20))]
    strong, _, weak, _ = study(LINK, MaximumLikelihood(WINDOW, 2), targets=scene, snr_db=15).run().rows
    assert (strong.ratio, strong.outlier_rate) == (close(1, 0.2), 0)
    assert weak.outlier_rate > 0.2


def test_too_few_estimates():
    scene = [at(0.5, 0), at(2, 2), at(3.3, -3)]
    with pytest.warns(StudyWarning, match="3 targets, but it gives only 1 estimate per frame.*n_targets=3"):
        results = study(LINK, constant([2.1], [2]), targets=scene, trials=3).run()
    assert_allclose(results.select(parameter="delay").column("rmse") / DT, [np.inf, 0.1, np.inf])
    with pytest.warns(StudyWarning, match="only 2 estimates per frame.*max_targets=3"):
        study(LINK, constant([2, 3], [2, 2], detected=[1, 0]), targets=scene, trials=3).run()


def test_a_detector_may_return_no_slots():
    row = study(LINK, constant([], [], detected=[]), trials=3).run().rows[0]
    assert (row.detection_rate, row.false_alarm_rate, row.failures, row.rmse) == (0, 0, 0, None)
