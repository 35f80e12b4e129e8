"""The baselines that find an angle: the matched filter, the periodogram and MUSIC."""

import attrs
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from estimators import (
    MUSIC,
    AmbiguityWarning,
    MatchedFilter,
    Periodogram,
    SearchWindow,
    UnsuitableLinkError,
    check_estimator,
)
from waveforms import OFDM, QAM, CyclicChannel, LinearArray, Link, Target

from common import close, rng, study

WAVEFORM = OFDM(n_subcarriers=16, sample_rate=1e6, prefix_length=4, n_symbols=4)
WINDOW = SearchWindow((0, 4e-6), (-2e4, 2e4), angle=(-1, 1))
TARGET = Target(1.31e-6, 5e3, 0.6 - 0.8j, angle=0.35)
EIGHT = LinearArray(8)
PAIR = LinearArray(2, spacing=2)
ARRAYS = {
    "uniform": {"rx_array": EIGHT},
    "sparse": {"rx_array": LinearArray.from_positions([2, -1, -0.5, 1])},
    "beam": {"rx_array": EIGHT, "tx_array": LinearArray(2), "precoder": LinearArray(2).beam(0.2)},
    "MIMO": {"rx_array": LinearArray(4), "tx_array": PAIR},
}


def link_with(name="uniform", **changes):
    return Link(WAVEFORM, CyclicChannel(ici=False), **{**ARRAYS[name], **changes})


def values(estimate):
    return [estimate.delay, estimate.doppler, estimate.angle, estimate.gain]


@pytest.mark.parametrize("name", ARRAYS)
def test_each_conforms_and_finds_the_gain(name):
    link = link_with(name)
    x = link.random_symbols(rng(), source=QAM(16))
    if name == "MIMO":  # the streams take turns
        x = x * (np.arange(64) % 2 == np.arange(2)[:, None])
    check_estimator(MatchedFilter(WINDOW, oversampling=4), link, WINDOW, tolerance=0.15)
    check_estimator(MUSIC(WINDOW), link, WINDOW, tolerance=1e-6)
    for estimator in (Periodogram(WINDOW), MUSIC(WINDOW)):
        estimate = estimator.estimate(link, link.echo(x, TARGET), x)
        assert values(estimate) == close([1.31e-6, 5e3, 0.35, TARGET.gain], 1e-5)


def test_the_matched_filter_steers_its_beams_on_a_grid_of_sines():
    link = link_with()
    x = WAVEFORM.random_symbols(rng())
    assert np.sin(MatchedFilter(WINDOW).estimate(link, link.echo(x, TARGET), x).angle) == close(0.25, 1e-12)


@pytest.mark.parametrize("known", ["delay", "doppler", "angle"])
def test_a_side_of_zero_width_keeps_its_value(known):
    link = link_with()
    x = WAVEFORM.random_symbols(rng(), 3)
    value = getattr(TARGET, known)
    where = attrs.evolve(WINDOW, **{known: (value, value)})
    y = link.receive(x, TARGET, snr_db=0, rng=rng(1))
    for estimator in (
        MatchedFilter(where),
        MatchedFilter(where, interpolate=True),
        Periodogram(where),
        MUSIC(where),
    ):
        assert_allclose(getattr(estimator.estimate(link, y, x), known), value, rtol=1e-12)


def test_music_is_the_peak_of_the_textbook_spectrum():
    link = link_with()
    x = WAVEFORM.random_symbols(rng())
    y = link.receive(x, [TARGET, Target(3e-6, -9e3, 0.5, angle=-0.2)], snr_db=0, rng=rng(1))
    angles = np.linspace(-1, 1, 20001)
    for smoothing in (0, 2):
        parts = [y[k : k + 8 - smoothing] for k in range(smoothing + 1)]
        snapshots = np.hstack(parts + [subarray[::-1].conj() for subarray in parts if smoothing])
        noise = np.linalg.svd(snapshots)[0][:, 2:]
        spectrum = 1 / np.linalg.norm(LinearArray(8 - smoothing).steering(angles) @ noise.conj(), axis=1)
        wanted = [angles[np.argmax(spectrum * side)] for side in (angles > 0.1, angles < 0.1)]
        assert_allclose(
            MUSIC(WINDOW, n_targets=2, smoothing=smoothing).estimate(link, y, x).angle, wanted, atol=1e-4
        )


@pytest.mark.filterwarnings("ignore::scenarios.StudyWarning")
def test_coherent_targets_defeat_music_until_it_smooths():
    targets = [TARGET, attrs.evolve(TARGET, gain=0.7j, angle=0.55)]
    estimators = {str(k): MUSIC(WINDOW, n_targets=2, smoothing=k) for k in (0, 2)}
    results = study(link_with(), estimators=estimators, targets=targets, snr_db=20, trials=200).run()
    assert results.select(estimator="0", parameter="angle").column("ratio").min() > 10
    assert results.select(estimator="2", parameter="angle").column("ratio").max() < 1.4
    (note,) = (note for note in results.notes if "MUSIC sees fewer than n_targets=2" in note)
    assert "0: MUSIC" in note


@settings(max_examples=10)
@given(st.integers(2, 4), st.floats(0.04, 0.3), st.floats(0, 6), st.sampled_from([1e-50, 1, 1e50]))
def test_smoothing_separates_any_coherent_targets_without_noise(count, gap, phase, scale):
    gains = scale * (0.7 * np.exp(1j * phase)) ** np.arange(count)
    angles = -0.3 + gap * np.arange(count)
    targets = [
        attrs.evolve(TARGET, gain=gain, angle=angle) for gain, angle in zip(gains, angles, strict=True)
    ]
    link = link_with(rx_array=LinearArray.from_positions(np.arange(10)[::-1] / 2))
    x = rng().choice([-1, 1], 64)
    estimate = MUSIC(WINDOW, n_targets=count, smoothing=count - 1).estimate(link, link.echo(x, targets), x)
    assert_allclose(estimate.angle, angles, atol=1e-5)
    assert_allclose(estimate.gain, gains, rtol=1e-2)


def test_music_says_when_its_spectrum_has_too_few_peaks_or_grating_lobes():
    link = link_with()
    x = WAVEFORM.random_symbols(rng())
    y = link.echo(x, [TARGET, Target(3e-6, angle=-0.5)])
    estimate = MUSIC(attrs.evolve(WINDOW, angle=(0.3, 0.4)), n_targets=2).estimate(link, y, x)
    assert not estimate.converged.any()
    assert_allclose(estimate.angle, 0.35)
    link = link_with(
        rx_array=LinearArray(3, spacing=1), tx_array=LinearArray(2)
    )  # the virtual array has none
    x = link.random_symbols(rng())
    with pytest.warns(AmbiguityWarning):
        MUSIC(WINDOW).estimate(link, link.echo(x, TARGET), x)


@pytest.mark.parametrize(
    ("estimator", "link", "message"),
    [
        (MUSIC(WINDOW), Link(WAVEFORM), "needs a receive array"),
        (MUSIC(WINDOW), Link(WAVEFORM, tx_array=PAIR), "needs a receive array"),
        (
            MUSIC(WINDOW, n_targets=3, smoothing=5),
            link_with(),
            "at least 9 receive elements, but the link has 8",
        ),
        (MUSIC(WINDOW, smoothing=1), link_with("sparse"), "needs evenly spaced elements"),
        (Periodogram(WINDOW), link_with("MIMO"), "2 streams share a subcarrier"),
    ],
)
def test_refusals(estimator, link, message):
    x = link.random_symbols(rng())
    with pytest.raises(UnsuitableLinkError, match=message):
        estimator.estimate(link, link.echo(x, TARGET), x)
