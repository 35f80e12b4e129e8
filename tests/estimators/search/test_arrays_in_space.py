"""Searches with panels, in the near field, on bistatic links and under squint."""

import attrs
import numpy as np
import pytest
from space_cases import BISTATIC, Coupled, target_for

from bounds import crb
from estimators import (
    MUSIC,
    AmbiguityWarning,
    CellAveragingCFAR,
    Detector,
    MatchedFilter,
    MatchingPursuit,
    MaximumLikelihood,
    Periodogram,
    PilotAidedML,
    SearchWindow,
    UnsuitableLinkError,
    check_estimator,
)
from estimators._core import places_of
from waveforms import (
    OFDM,
    AntennaArray,
    Clutter,
    CyclicChannel,
    LinearArray,
    Link,
    PilotFrame,
    PlanarArray,
    Target,
)
from waveforms._core import CellMaps, complex_normal, model_of

from common import close, rng

WAVEFORM = OFDM(n_subcarriers=16, sample_rate=1.0, prefix_length=3)
SIDES = dict.fromkeys(["angle", "elevation", "departure", "departure_elevation"], (-1.0, 1.0))
WINDOW = SearchWindow((0, 3), (-0.07, 0.07), distance=(3, 30), **SIDES)
NEAR = {"near_field": True, "carrier": 1e3, "wave_speed": 1e3}
PANEL = Link(WAVEFORM, CyclicChannel(), rx_array=PlanarArray(4, 4))
LINKS = {
    "panel": PANEL,
    "near field": Link(WAVEFORM, CyclicChannel(), rx_array=LinearArray(6), **NEAR),
    "bistatic": Link(
        WAVEFORM, CyclicChannel(), rx_array=LinearArray(4), tx_array=LinearArray(3), bistatic=True
    ),
    "squint": Link(WAVEFORM, rx_array=LinearArray(8), carrier=8),
    "own": Link(WAVEFORM, CyclicChannel(), rx_array=Coupled(4)),
}
MORE = {
    "solid": Link(WAVEFORM, rx_array=AntennaArray(0.4 * np.argwhere(np.ones((2, 2, 2))))),
    "two panels": Link(WAVEFORM, **BISTATIC),
    "virtual panel": Link(WAVEFORM, rx_array=LinearArray(4), tx_array=PlanarArray(3, 1)),
    "squinting panel": Link(WAVEFORM, rx_array=PlanarArray(4, 4), near_field=True, carrier=3, wave_speed=3),
}


def errors_of(link, estimate, targets):
    """The errors in SI, shaped (frames, targets, coordinates), for targets of falling gain."""
    model = model_of(link)
    truth = [[getattr(target, name) for name in model.names] for target in targets]
    return places_of(estimate, model).reshape(-1, len(targets), len(model.names)) - truth


@pytest.mark.parametrize("count", [1, 2])
@pytest.mark.parametrize("name", LINKS)
def test_maximum_likelihood_attains_each_bound(name, count):
    """Noise that is white over the frames exactly, and not only on average, leaves no sampling error."""
    link = LINKS[name]
    targets = [target_for(link, index) for index in range(count)]
    x = link.random_symbols(rng())
    echo = link.echo(x, targets)
    slopes = np.concatenate(
        [*link.derivatives(x, targets), *(link.echo(x, t)[..., None] for t in targets)], -1
    )
    slopes = slopes.reshape(echo.size, -1)
    # Only the noise along the derivatives moves the estimate to first order, and the rest is drawn as usual.
    basis = np.linalg.qr(slopes)[0].T
    along = np.vstack([basis, 1j * basis]) * np.sqrt(len(basis))
    noise = complex_normal(rng(1), along.shape)
    noise += along - noise @ basis.conj().T @ basis
    y = echo + 10 ** (-30 / 20) * noise.reshape(-1, *echo.shape)
    estimate = MaximumLikelihood(WINDOW, count).estimate(link, y, x)
    bound = crb(link, targets, snr_db=30, symbols=x)
    stds = np.transpose([getattr(bound, f"{axis}_std") for axis in model_of(link).names])
    assert np.sqrt(np.mean(errors_of(link, estimate, targets) ** 2, axis=0)) == close(stds, 0.1)


@pytest.mark.parametrize("name", LINKS | MORE)
def test_one_target_is_found_anywhere_in_the_window(name):
    check_estimator(MaximumLikelihood(WINDOW), (LINKS | MORE)[name], WINDOW, tolerance=1e-4)


@pytest.mark.parametrize("name", ["panel", "near field"])
def test_the_factored_search_finds_the_peak_of_the_whole_map(name, monkeypatch):
    link = LINKS[name]
    x = link.random_symbols(rng())
    y = link.receive(np.tile(x, (20, 1)), target_for(link), snr_db=-11, rng=rng())
    whole = MaximumLikelihood(WINDOW).estimate(link, y, x)
    monkeypatch.setattr("estimators._search.search._MAX_WHOLE_GRID", 0)
    factored = MaximumLikelihood(WINDOW).estimate(link, y, x)
    assert abs(factored.gain) == close(abs(whole.gain), 1e-4)


def test_a_clear_target_leaves_few_cells_to_visit(monkeypatch):
    link = Link(attrs.evolve(WAVEFORM, n_subcarriers=64, prefix_length=32), rx_array=PlanarArray(8, 8))
    visited = []
    in_cells = CellMaps.in_cells
    monkeypatch.setattr(
        CellMaps, "in_cells", lambda maps, cells: visited.extend(cells) or in_cells(maps, cells)
    )
    x = link.random_symbols(rng())
    y = link.receive(x, target_for(link), snr_db=-10, rng=rng())
    estimate = MaximumLikelihood(attrs.evolve(WINDOW, delay=(0, 32))).estimate(link, y, x)
    assert np.abs(errors_of(link, estimate, [target_for(link)])).max() < 0.1
    assert 0 < len(visited) <= 32  # of over a thousand


@pytest.mark.parametrize("angles", [(0.2, 0.5), (0.5, 0.5)])
def test_an_estimate_is_the_best_point_of_a_curved_window(angles):
    x = PANEL.random_symbols(rng())
    y = PANEL.echo(x, Target(1, angle=0.7, elevation=0.6))
    window = SearchWindow((1, 1), (0, 0), angle=angles, elevation=(0, 1.2))
    estimate = MaximumLikelihood(window).estimate(PANEL, y, x)
    elevations = np.linspace(0, 1.2, 1201)
    along_edge = PANEL.delay_doppler_map(y, x, delays=1, dopplers=0, angles=0.5, elevations=elevations)
    assert estimate.angle == close(0.5, 1e-9)
    assert estimate.elevation == pytest.approx(elevations[along_edge.argmax()], abs=1e-3)
    assert estimate.at_edge == (angles[0] < angles[1])


@pytest.mark.parametrize(
    ("array", "reason"),
    [
        (PlanarArray(3, 3, spacing=1), "grating lobes"),
        (AntennaArray(np.outer(range(4), [0, 0.3, 0.3])), "one line"),
        (AntennaArray([(0, 0, 0), (0.5, 0, 0), (0, 0, 0.5), (1, 0, 0.5)]), "one side of any plane"),
    ],
)
def test_an_ambiguous_array_is_reported_with_the_reason(array, reason):
    link = Link(WAVEFORM, rx_array=array)
    x = link.random_symbols(rng())
    with pytest.warns(AmbiguityWarning, match=reason):
        estimate = MaximumLikelihood(WINDOW).estimate(link, link.echo(x, target_for(link)), x)
    assert estimate.delay == close(1.31, 1e-6)


@pytest.mark.parametrize("name", ["panel", "near field", "bistatic", "squint"])
def test_the_detector_counts_two_targets(name):
    link = LINKS[name]
    targets = [target_for(link), target_for(link, 1)]
    x = link.random_symbols(rng())
    y = link.receive(x, targets, snr_db=20, rng=rng())
    assert Detector(WINDOW, false_alarm=1e-4).estimate(link, y, x).detected.sum() == 2


def test_false_alarms_in_a_curved_window():
    x = PANEL.random_symbols(rng())
    window = attrs.evolve(WINDOW, delay=(1, 1), doppler=(0, 0))
    noise = complex_normal(rng(), (1000, 16, 16))
    detected = (
        Detector(window, false_alarm=0.1, max_targets=1, noise_power=1).estimate(PANEL, noise, x).detected
    )
    assert 0.07 < detected.mean() < 0.13  # three standard errors


@pytest.mark.parametrize("kind", [MatchedFilter, MatchingPursuit, CellAveragingCFAR, Periodogram])
def test_baselines_find_a_target_within_a_cell(kind):
    link = attrs.evolve(PANEL, waveform=attrs.evolve(WAVEFORM, n_symbols=8))
    target = Target(1, angle=0.6, elevation=0.5)
    x = link.random_symbols(rng())
    y = link.receive(x, target, snr_db=0, rng=rng())
    estimate = kind(attrs.evolve(WINDOW, doppler=(-0.01, 0.01))).estimate(link, y, x)
    assert np.ravel(estimate.elevation)[0] == pytest.approx(0.5, abs=0.05)
    assert np.ravel(estimate.angle)[0] == pytest.approx(0.6, abs=0.05)


@pytest.mark.parametrize("name", ["panel", "near field", "own"])
def test_unknown_data_and_clutter(name):
    link = LINKS[name]
    target = target_for(link)
    frame = PilotFrame.comb(WAVEFORM, spacing=2)
    x = link.random_symbols(rng(), source=frame)
    estimator = PilotAidedML(attrs.evolve(WINDOW, doppler=(0, 0.05)), frame=frame, noise_power=1e-8)
    assert np.abs(errors_of(link, estimator.estimate(link, link.echo(x, target), x), [target])).max() < 1e-3
    link = attrs.evolve(link, clutter=Clutter(0, power=1e3))
    y = link.receive(x, target, snr_db=70, rng=rng())
    assert np.abs(errors_of(link, MaximumLikelihood(WINDOW).estimate(link, y, x), [target])).max() < 1e-2


@pytest.mark.parametrize(
    ("name", "part"),
    [
        ("panel", "PlanarArray"),
        ("near field", "near_field"),
        ("bistatic", "bistatic"),
        ("own", "own steering"),
    ],
)
def test_music_refuses_other_arrays(name, part):
    link = LINKS[name]
    x = link.random_symbols(rng())
    with pytest.raises(UnsuitableLinkError, match=part):
        MUSIC(WINDOW).estimate(link, link.echo(x, target_for(link)), x)


def test_music_gives_the_delay_at_the_origin_of_a_squinting_array():
    link = Link(WAVEFORM, rx_array=LinearArray(8), carrier=20)
    x = link.random_symbols(rng())
    estimate = MUSIC(WINDOW).estimate(link, link.echo(x, Target(1.31, angle=0.6)), x)
    assert estimate.delay == pytest.approx(1.31, abs=2e-3)  # at the centre it is 0.049 samples less


def test_a_map_reaches_the_far_field():
    link = LINKS["near field"]
    x = link.random_symbols(rng())
    y = link.echo(x, Target(1))
    near, far = link.delay_doppler_map(y, x, delays=1, dopplers=0, angles=0, distances=[3, np.inf]).ravel()
    assert near < far == close(np.linalg.norm(y) ** 2, 1e-9)
