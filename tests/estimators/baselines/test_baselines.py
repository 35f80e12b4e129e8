import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose

from estimators import (
    AmbiguityWarning,
    Detector,
    Estimate,
    Estimator,
    MatchedFilter,
    MaximumLikelihood,
    Periodogram,
    PilotPeak,
    UnsuitableLinkError,
    check_estimator,
)
from scenarios import UniformTargets
from waveforms import QAM, Allocation, ConformanceError, CyclicChannel, Link, Pilot

from common import AFDM9, DT, PLAIN, SPACING, TARGET, WINDOW, at, close, rng, study, window

FRAME = attrs.evolve(PLAIN, n_symbols=8)
SLOW = window((0, 4), (-0.45, 0.45))
ONE_PILOT = window((0, 4), (-4.4, 4.4))


@pytest.mark.parametrize("oversampling", [1, 4])
def test_the_matched_filter_floors_at_its_grid(oversampling):
    estimators = {
        name: MatchedFilter(WINDOW, oversampling=oversampling, interpolate=name == "parabola")
        for name in ("grid", "parabola")
    }
    results = study(
        Link(AFDM9), estimators=estimators, targets=UniformTargets(WINDOW, [1]), snr_db=40, trials=1000
    ).run()
    on_grid = results.select(estimator="grid").column("rmse") / (DT, SPACING)
    assert_allclose(on_grid, 1 / oversampling / np.sqrt(12), rtol=0.06)
    assert np.all(results.select(estimator="parabola").column("rmse") / (DT, SPACING) < 0.8 * on_grid)


@pytest.mark.parametrize("band", ["centered", "positive"])
def test_the_periodogram_meets_the_bound_without_ici(band):
    link = Link(FRAME, CyclicChannel(band, ici=False))
    results = study(link, Periodogram(SLOW), targets=at(1.31, 0.35), snr_db=[0, 40], trials=2000).run()
    assert_allclose(results.column("ratio"), 1, atol=0.05)


@pytest.mark.parametrize("link", [Link(FRAME, CyclicChannel()), Link(FRAME)])
def test_with_ici_the_periodogram_floors_and_ml_does_not(link):
    estimators = {"periodogram": Periodogram(SLOW), "ML": MaximumLikelihood(SLOW)}
    results = study(link, estimators=estimators, targets=at(1.31, 0.35), snr_db=[30, 50], trials=300).run()
    floor = results.select(estimator="periodogram", parameter="delay")
    assert floor.rows[1].rmse == close(floor.rows[0].rmse, 0.05)
    assert floor.rows[0].ratio > 5
    assert_allclose(results.select(estimator="ML").column("ratio"), 1, atol=0.15)


def test_the_periodogram_is_the_peak_of_a_padded_fft():
    link = Link(FRAME, CyclicChannel("positive"))
    x = FRAME.random_symbols(rng(), source=Allocation(QAM(16), nulls=[0, 64]))
    y = link.receive(x, at(1.31, 0.2), snr_db=0, rng=rng(1))
    ratios = np.divide(y, x, out=np.zeros_like(y), where=x != 0).reshape(8, 128)
    grid = np.abs(np.fft.fft(np.fft.ifft(ratios, 128 * 200)[:, :800], 2048, axis=0))
    doppler, delay = np.unravel_index(grid.argmax(), grid.shape)
    estimate = Periodogram(SLOW).estimate(link, y, x)
    assert estimate.delay / DT == pytest.approx(delay / 200, abs=1 / 200)
    assert estimate.doppler / SPACING == pytest.approx(doppler / 2048 * 128 / 132, abs=1 / 2048)


def test_the_pilot_peak_reads_whole_bins_exactly_and_fractions_roughly():
    link = Link(AFDM9)
    x = AFDM9.random_symbols(rng(), source=Pilot(5))
    for d, v in [(0, 0), (3, -4), (4, 4), (1, 2)]:
        estimate = PilotPeak(ONE_PILOT, interpolate=False).estimate(link, link.echo(x, at(d, v, 2j)), x)
        assert (estimate.delay / DT, estimate.doppler / SPACING, estimate.gain) == pytest.approx((d, v, 2j))
    estimate = PilotPeak(ONE_PILOT).estimate(link, link.echo(x, TARGET), x)
    assert (estimate.delay / DT, estimate.doppler / SPACING) == pytest.approx((1.31, -4.2), abs=0.05)
    with pytest.warns(AmbiguityWarning, match="Keep it to 9 whole Doppler bins"):
        PilotPeak(WINDOW).estimate(link, x, x)


@pytest.mark.parametrize(
    ("estimator", "waveform", "message"),
    [
        (Periodogram(SLOW), AFDM9, r"needs OFDM, but the waveform is AFDM \(C = 9\)"),
        (Periodogram(SLOW), PLAIN, "n_symbols=1"),
        (PilotPeak(ONE_PILOT), PLAIN, "needs AFDM with a whole C"),
        (PilotPeak(ONE_PILOT), AFDM9, "needs one pilot, but the symbols use 128"),
    ],
)
def test_a_baseline_says_when_it_does_not_suit(estimator, waveform, message):
    x = waveform.random_symbols(rng())
    with pytest.raises(UnsuitableLinkError, match=message):
        estimator.estimate(Link(waveform), x, x)


def test_every_estimator_conforms():
    check_estimator(MaximumLikelihood(WINDOW), Link(AFDM9), WINDOW, tolerance=1e-6)
    check_estimator(Detector(WINDOW), Link(AFDM9), WINDOW, tolerance=1e-6)
    check_estimator(MatchedFilter(WINDOW, oversampling=2), Link(AFDM9), WINDOW, tolerance=0.3)
    check_estimator(Periodogram(SLOW), Link(FRAME, CyclicChannel(ici=False)), SLOW, tolerance=1e-6)
    check_estimator(PilotPeak(ONE_PILOT), Link(AFDM9), ONE_PILOT, tolerance=0.2, symbols=Pilot())


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda estimate, y: (estimate.delay, estimate.doppler), "returned tuple; return an Estimate"),
        (
            lambda estimate, y: Estimate(estimate.delay.ravel(), estimate.doppler.ravel()),
            r"returned shape \(6,\)",
        ),
        (lambda estimate, y: Estimate(estimate.delay / DT, estimate.doppler), "delay by .* return seconds"),
        (lambda estimate, y: Estimate(estimate.delay, -estimate.doppler), "Doppler by .* check the sign"),
        (
            lambda estimate, y: Estimate(estimate.delay, estimate.doppler + np.random.default_rng().normal()),
            "two answers",
        ),
        (
            lambda estimate, y: Estimate(estimate.delay - estimate.delay.mean(), estimate.doppler),
            "differently in a batch",
        ),
        (lambda estimate, y: y.fill(0) or estimate, "changed its arguments"),
    ],
)
def test_faults_of_an_estimator(spoil, message):
    class Broken(Estimator):
        def estimate(self, link, received, symbols):
            return spoil(MaximumLikelihood(WINDOW).estimate(link, received, symbols), received)

    with pytest.raises(ConformanceError, match=message):
        check_estimator(Broken(), Link(AFDM9), WINDOW)
