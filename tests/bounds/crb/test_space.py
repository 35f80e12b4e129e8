"""Panels, the near field, bistatic links and squint, against reference values and a dense model."""

import tracemalloc

import attrs
import numpy as np
import pytest
from space_cases import LINKS, WAVEFORM, WIDE, Coupled, target_for

from bounds import UnidentifiableWarning, crb, fisher_information, misspecified_crb, position_crb, ziv_zakai
from estimators import SearchWindow
from waveforms import (
    OFDM,
    AntennaArray,
    Clutter,
    CyclicChannel,
    LinearArray,
    Link,
    PilotFrame,
    PlanarArray,
    RadarPair,
    Target,
)

import dense
from common import close, rng

OFDM64 = OFDM(n_subcarriers=64, sample_rate=1.0, prefix_length=4)
INDEX = np.arange(256)
FRAME = np.exp(2j * np.pi * ((INDEX**3 // 7 + INDEX**2 // 3) % 4 / 4 + 1 / 8))
CENTRED = LinearArray.from_positions((np.arange(64) - 31.5) / 2)
ONE_METRE = {"carrier": 1e12, "wave_speed": 1e12}  # a wavelength, with no squint to speak of
SLANTED = {"delay": 3.31, "angle": np.pi / 4}


@pytest.mark.parametrize(
    ("parts", "place", "wanted"),
    [
        (
            {"rx_array": PlanarArray(4, 8)},
            {"angle": 0.35, "elevation": 0.2},
            {"delay": 0.00872541, "doppler": 0.00887384, "angle": 2.36646e-3, "elevation": 4.51023e-3},
        ),
        (
            {"rx_array": CENTRED, "near_field": True, **ONE_METRE},
            {"angle": np.pi / 6, "distance": 50},
            {"delay": 0.00616980, "doppler": 0.00627475, "angle": 0.239514e-3, "distance": 0.153831},
        ),
        ({"rx_array": LinearArray(64)}, SLANTED, {"delay": 0.00610061, "angle": 0.269766e-3}),
        (
            {"rx_array": LinearArray(64), "carrier": 10},
            SLANTED,
            {"delay": 0.00613275, "doppler": 0.00636391, "angle": 0.268518e-3},
        ),
        (
            {"rx_array": LinearArray(8), "tx_array": LinearArray(4), "bistatic": True},
            {"angle": 0.35, "departure": -0.6},
            {"delay": 0.0158316, "doppler": 0.0159276, "angle": 4.24233e-3, "departure": 12.1101e-3},
        ),
    ],
)
def test_reference_values(parts, place, wanted):
    symbols = FRAME.reshape(4, 64) if "tx_array" in parts else FRAME[:64]
    target = Target(**{"delay": 1.31, "doppler": 0.45 / 64, **place})
    bound = crb(Link(OFDM64, **parts), target, snr_db=0, symbols=symbols)
    for name, value in wanted.items():
        assert getattr(bound, f"{name}_std") * (64 if name == "doppler" else 1) == close(value, 1e-5)


def dense_slopes(link, targets):
    """∂H by each parameter in SI, from central differences of the dense model."""
    slopes = []
    for target in targets:
        matrix = dense.space_matrix(link, target)
        slopes += [matrix / abs(target.gain), 1j * matrix]
        for name in fisher_information(link, target, snr_db=0).parameters[2:]:
            value = getattr(target, name)
            before, after = (attrs.evolve(target, **{name: value + step}) for step in (-1e-6, 1e-6))
            slopes.append((dense.space_matrix(link, after) - dense.space_matrix(link, before)) / 2e-6)
    return np.array(slopes)


def assert_same_information(actual, wanted, tolerance=2e-5):
    scale = np.sqrt(np.outer(wanted.diagonal(), wanted.diagonal()))
    assert np.abs((actual - wanted) / scale).max() < tolerance


@pytest.mark.parametrize("name", LINKS)
def test_information_against_the_dense_model(name):
    link = LINKS[name]
    targets = [target_for(link), target_for(link, 1)]
    slopes = dense_slopes(link, targets)
    averaged = fisher_information(link, targets, snr_db=0)
    assert averaged.exact
    assert_same_information(averaged.matrix, 2 * np.einsum("aij,bij->ab", slopes.conj(), slopes).real)

    frame = PilotFrame.comb(WAVEFORM, spacing=2)
    n_streams = slopes.shape[2] // WAVEFORM.frame_size
    pilots = np.tile(frame.pilots, n_streams)
    channel = sum(dense.space_matrix(link, target) for target in targets)
    with_data = channel * np.tile(frame.data_power, n_streams)
    inverse = np.linalg.inv(with_data @ channel.conj().T + np.eye(len(channel)))
    half = slopes @ with_data.conj().T
    whitened = inverse @ (half + half.conj().swapaxes(1, 2))
    means = slopes @ pilots
    wanted = 2 * means.conj() @ inverse @ means.T + np.einsum("aij,bji->ab", whitened, whitened)
    unknown = fisher_information(link, targets, snr_db=0, symbols=frame, data="unknown")
    assert_same_information(unknown.matrix, wanted.real)


@pytest.mark.parametrize("known", ["angle", "elevation"])
def test_a_known_angle_is_known_in_radians(known):
    link = Link(WAVEFORM, rx_array=PlanarArray(2, 3))
    target = Target(1.3, angle=0.9, elevation=0.8)
    slopes = dense_slopes(link, [target])
    information = 2 * np.einsum("aij,bij->ab", slopes.conj(), slopes).real
    kept = [0, 1, 2, 3, 5 if known == "angle" else 4]
    bound = crb(link, target, snr_db=0, known=known)
    wanted = np.linalg.inv(information[np.ix_(kept, kept)])[-1, -1]
    assert bound.angle_std**2 + bound.elevation_std**2 == close(wanted, 1e-6)


def test_a_slight_squint_changes_no_bound():
    link = Link(OFDM64, rx_array=LinearArray(2), carrier=100)
    target = Target(1.31, 1e-4, angle=0.9)
    by_symbol = fisher_information(link, target, snr_db=0, symbols=np.eye(64)).matrix.sum(axis=0)
    wanted = np.linalg.inv(by_symbol).diagonal()
    assert np.sqrt(crb(link, target, snr_db=0).covariance.diagonal()) == close(np.sqrt(wanted), 1e-3)


@pytest.mark.parametrize(
    ("parts", "place", "lost", "reason"),
    [
        ({"rx_array": PlanarArray(4, 1)}, {"elevation": 0.4}, ["angle"], "one line"),
        (
            {"rx_array": AntennaArray(np.outer(range(4), [0, 0.3, 0.3]))},
            {"elevation": 0.4},
            ["angle", "elevation"],
            "one line",
        ),
        ({"rx_array": CENTRED, "near_field": True, **ONE_METRE}, {}, ["distance"], "no curvature"),
    ],
)
def test_what_an_array_cannot_tell_spoils_nothing_else(parts, place, lost, reason):
    link = Link(WAVEFORM, CyclicChannel(), **parts)
    with pytest.warns(UnidentifiableWarning, match=reason):
        bound = crb(link, Target(1.3, angle=0.3, **place), snr_db=0)
    assert [name for name in bound.parameters if getattr(bound, f"{name}_std") == np.inf] == lost
    single = crb(Link(WAVEFORM, CyclicChannel()), Target(1.3), snr_db=0)
    assert bound.delay_std == close(single.delay_std / np.sqrt(link.rx_array.n_elements), 1e-9)


def test_a_distant_target_is_in_the_far_field():
    link = Link(WAVEFORM, rx_array=CENTRED, near_field=True, **ONE_METRE)
    with pytest.warns(UnidentifiableWarning, match="distance=1e.06 m the target is in the far field"):
        crb(link, Target(1.3, distance=1e6), snr_db=0)


def test_the_averaged_bound_forms_no_received_frame():
    waveform = OFDM(n_subcarriers=4096, n_symbols=17, sample_rate=1.0, prefix_length=4)
    link = Link(waveform, rx_array=PlanarArray(16, 16))
    tracemalloc.start()
    bound = crb(link, Target(1.3, angle=0.3), snr_db=0)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 16 * 256 * waveform.frame_size / 3
    assert bound.delay_std == close(crb(Link(waveform), Target(1.3), snr_db=0).delay_std / 16, 1e-9)


@pytest.mark.parametrize("name", ["panel", "near field", "bistatic"])
def test_the_right_model_has_no_bias_and_the_spread_of_the_crb(name):
    link = LINKS[name]
    target = target_for(link)
    symbols = link.random_symbols(rng())
    bound = crb(link, target, snr_db=30, symbols=symbols)
    fitted = misspecified_crb(link, target, snr_db=30, symbols=symbols)
    assert_same_information(fitted.error_matrix, bound.covariance[2:, 2:])


def test_a_calibration_error_that_tilts_the_wavefront_is_a_bias():
    class Tilted(PlanarArray):
        def steering(self, angle, elevation):
            return super().steering(angle, elevation) * np.exp(2j * np.pi * 0.05 * self.positions[:, 2])

    link, assumed = (Link(WAVEFORM, rx_array=kind(3, 3)) for kind in (Tilted, PlanarArray))
    symbols = link.random_symbols(rng())
    target = Target(1.3, angle=0.7, elevation=0.5)
    fitted = misspecified_crb(link, target, snr_db=30, symbols=symbols, assumed=assumed)
    elevation = np.arcsin(np.sin(0.5) + 0.05)
    assert fitted.elevation_bias == close(elevation - 0.5, 1e-5)
    assert fitted.angle_bias == close(np.arcsin(np.cos(0.5) * np.sin(0.7) / np.cos(elevation)) - 0.7, 1e-5)


def test_a_far_field_receiver_measures_the_other_coordinates():
    line = LinearArray(8)
    link = Link(WAVEFORM, CyclicChannel(), rx_array=line, near_field=True, accelerating=True, **ONE_METRE)
    assumed = attrs.evolve(link, near_field=False)
    symbols = link.random_symbols(rng())
    target = Target(1.3, doppler_rate=1e-3, distance=100)
    fitted = misspecified_crb(link, target, snr_db=30, symbols=symbols, assumed=assumed)
    assert fitted.angle_bias == close(-np.arctan(1.75 / 100), 1e-3)  # the direction from the array's centre
    assert abs(fitted.doppler_rate_bias) < 1e-8


@pytest.mark.parametrize(
    ("parts", "sides"),
    [
        ({"rx_array": PlanarArray(2, 3)}, {"elevation": (0.5, 0.9)}),
        ({"rx_array": LinearArray(6), "near_field": True, **ONE_METRE}, {"distance": (4, 8)}),
    ],
)
def test_ziv_zakai_runs_from_the_prior_to_the_mean_crb(parts, sides):
    link = Link(WAVEFORM, CyclicChannel(), **parts)
    ((name, (low, high)),) = sides.items()
    window = SearchWindow((1, 1), (0, 0), angle=(0.6, 0.6), **sides)
    bound = ziv_zakai(link, window, snr_db=[-80, 60], symbols=np.ones(8))
    targets = [Target(1, angle=0.6, **{name: low + (high - low) * (k + 0.5) / 20}) for k in range(20)]
    known = ["delay", "doppler", "angle"]
    stds = [getattr(crb(link, target, snr_db=60, known=known), f"{name}_std") for target in targets]
    wanted = [(high - low) / np.sqrt(12), np.sqrt(np.mean(np.square(stds)))]
    assert getattr(bound, f"{name}_std") == close(wanted, 0.05)


@pytest.mark.parametrize(
    ("link", "sides"),
    [
        (LINKS["panel"], {"angle": (-0.4, 1.2), "elevation": (0.1, 0.9)}),
        (LINKS["squinting near field"], {"angle": (-0.3, 0.5), "distance": (5, 20)}),
        (Link(WAVEFORM, rx_array=Coupled(3), tx_array=LinearArray(2), bistatic=True), {"departure": (0, 1)}),
    ],
)
def test_clutter_against_a_dense_covariance(link, sides):
    sides = {"angle": (0.2, 0.9), **sides}
    symbols = link.random_symbols(rng())
    nodes, weights = np.polynomial.legendre.leggauss(14)
    rules = []
    for name, limits in sides.items():
        if name == "distance":  # uniform in its inverse
            rules.append((1 / np.interp(nodes, [-1, 1], 1 / np.array(limits)), weights / 2))
        else:  # uniform in its sine
            angles = np.interp(nodes, [-1, 1], limits)
            rules.append((angles, weights * np.cos(angles) / (weights @ np.cos(angles))))
    covariance = np.eye(symbols.shape[-1] * link.rx_array.n_elements, dtype=complex)
    for index in np.ndindex(14, 14):
        place = {name: values[k] for name, (values, _), k in zip(sides, rules, index, strict=True)}
        echo = dense.space_matrix(link, Target(1.0, **place)) @ symbols.ravel()
        covariance += 100 * rules[0][1][index[0]] * rules[1][1][index[1]] * np.outer(echo, echo.conj())
    target = target_for(link)
    rows = dense_slopes(link, [target]) @ symbols.ravel()
    cluttered = attrs.evolve(link, clutter=Clutter(1.0, power=100, **sides))
    information = fisher_information(cluttered, target, snr_db=0, symbols=symbols)
    assert_same_information(information.matrix, 2 * (rows.conj() @ np.linalg.solve(covariance, rows.T)).real)


def test_the_position_bound_of_a_squinting_array_against_the_dense_model():
    plain = RadarPair(Link(WAVEFORM, rx_array=LinearArray(5), **WIDE), (0, 0))
    position = np.array([2.0, 1.5])
    pair = plain.for_position(position)
    target = pair.target(position)
    link = pair.link
    assert link.near_field
    slopes = list(dense_slopes(link, [target])[[0, 1, 3]])  # the gain and the Doppler
    for step in 1e-6 * np.eye(2):
        before, after = (dense.space_matrix(link, pair.target(position + s)) for s in (-step, step))
        slopes.append((after - before) / 2e-6)
    covariance = np.linalg.inv(2 * np.einsum("aij,bij->ab", np.conj(slopes), slopes).real)
    with pytest.warns(UnidentifiableWarning):  # one pair sees only the radial speed
        bound = position_crb(plain, position, snr_db=0)
    assert bound.position_std == close(np.sqrt(np.trace(covariance[3:, 3:])), 1e-4)
