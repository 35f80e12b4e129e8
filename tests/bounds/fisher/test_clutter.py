import attrs
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bounds import achievable_rate, crb, fisher_information, misspecified_crb, position_crb, ziv_zakai
from bounds._fisher.clutter import clutter_grams, frames_to_average, mean_clutter_grams
from waveforms import (
    OFDM,
    QAM,
    ChirpChannel,
    Clutter,
    CyclicChannel,
    LinearArray,
    Link,
    NewRadio,
    PilotFrame,
    RadarPair,
    RappAmplifier,
    Target,
)

import dense
from common import (
    AFDM9,
    CHANNELS,
    DT,
    FRAME,
    PLAIN,
    SPACING,
    TARGET,
    WINDOW,
    ResponseOnly,
    at,
    close,
    rng,
    small,
)

TABLE = {
    (PLAIN, 0): [(845.67, 4851.4), (475.27, 2342.7), (361.36, 1127.1), (329.82, 929.52)],
    (PLAIN, 0.02): [(8836.1, 34394), (2252.1, 10759), (631.57, 3645.6), (338.87, 1000.8)],
    (AFDM9, 0): [(795.78, 4529.4), (444.71, 2217.9), (329.77, 1089.6), (333.98, 956.20)],
    (AFDM9, 0.02): [(8365.1, 34979), (2133.3, 10867), (600.85, 3681.5), (353.83, 1061.0)],
}
LINK = Link(AFDM9, clutter=Clutter((0, 4 * DT), 1e4))


@pytest.mark.parametrize(("waveform", "spread"), TABLE)
def test_reference_values(waveform, spread):
    link = Link(waveform, CyclicChannel(), clutter=Clutter((0, 4 * DT), 1e4, spread * SPACING))
    for v, wanted in zip((0.25, 0.5, 1, -4.2), TABLE[waveform, spread], strict=True):
        bound = crb(link, at(1.31, v), snr_db=15, symbols=FRAME)
        assert (bound.delay_std * 1e12, bound.doppler_std) == close(wanted, 1e-4)


def covariance(link, x):
    """By brute force: Gauss-Legendre on thirds of a sample, Gauss-Hermite, and Gauss-Legendre in sin θ."""
    clutter, waveform = link.clutter, link.waveform
    low, high = np.multiply(clutter.delay, waveform.sample_rate)
    (u, w), (v, p) = np.polynomial.legendre.leggauss(10), np.polynomial.hermite_e.hermegauss(4)
    starts = np.arange(low, high - 1e-9, 1 / 3)
    delays = [(a + (k + 1) / 6, m / 2 / len(starts)) for a in starts for k, m in zip(u, w, strict=True)]
    total = 0
    for d, weight in delays or [(low, 1)]:
        for shift, chance in zip(
            v * clutter.doppler_std / waveform.subcarrier_spacing, p / p.sum(), strict=True
        ):
            echo = dense.matrix(link, d, shift) @ x
            total = total + clutter.power * weight * chance * np.outer(echo, echo.conj())
    if link.rx_array is None:
        return total
    gaps, (low, high) = np.subtract.outer(*[link.rx_array.positions] * 2), np.sin(clutter.angle)
    return np.kron(np.sinc(gaps * (high - low)) * np.exp(1j * np.pi * gaps * (high + low)), total)


@settings(max_examples=10, deadline=None, derandomize=True)
@given(
    st.sampled_from(CHANNELS),
    st.sampled_from([(0, 2), (1, 2), (0.4, 0.4)]),
    st.sampled_from([0, 0.02]),
    st.sampled_from([None, (-np.pi / 2, np.pi / 2), (0.1, 0.7)]),
    st.booleans(),
)
def test_the_information_is_that_of_a_dense_covariance(channel, span, spread, angle, sparse):
    waveform = small(count=2)
    clutter = Clutter(np.divide(span, 2e6), 1e3, spread * 2e6 / 16, angle=angle or 0)
    link = Link(
        waveform, channel, rx_array=angle and LinearArray.from_positions([0, 0.5, 2]), clutter=clutter
    )
    x, target = (
        waveform.random_symbols(rng()) * (np.arange(32) % 5 == 0 if sparse else 1),
        at(1.2, 0.4, 3j, waveform),
    )
    echo = link.echo(x, target)
    rows = np.reshape([echo / 3, 1j * echo, *link.derivatives(x, target)], (-1, echo.size))
    wanted = 2 * (rows.conj() @ np.linalg.solve(covariance(link, x) + 0.9 * np.eye(echo.size), rows.T)).real
    found = fisher_information(link, target, snr_db=10, symbols=x).matrix
    scale = np.sqrt(np.outer(wanted.diagonal(), wanted.diagonal()))
    assert abs((found - wanted) / scale).max() < 1e-4


@pytest.mark.parametrize("impairments", [[], [RappAmplifier(100)]])
def test_receive_draws_that_covariance(impairments):
    waveform, clutter = small(), Clutter((0, 1e-6), 50, 3e3, angle=(0.1, 0.7))
    link = Link(waveform, rx_array=LinearArray(2), clutter=clutter, impairments=impairments)
    x = waveform.random_symbols(rng())
    y = link.receive(np.tile(x, (1500, 1)), [], snr_db=0, rng=rng()).reshape(1500, -1)
    white = np.linalg.solve(np.linalg.cholesky(covariance(link, x) + np.eye(32)), y.T)
    assert abs(white @ white.conj().T / 1500 - np.eye(32)).max() < 0.1
    assert not link.echo(x, []).any()


def test_snrs_broadcast_and_a_source_is_averaged():
    x, snr_db = AFDM9.random_symbols(rng(), 2), np.array([[0], [10], [40]])
    both = crb(LINK, TARGET, snr_db=snr_db, symbols=x).delay_std
    for i, k in np.ndindex(3, 2):
        assert both[i, k] == close(crb(LINK, TARGET, snr_db=snr_db[i, 0], symbols=x[k]).delay_std, 1e-9)
    mean = crb(LINK, TARGET, snr_db=[0, 10])
    assert mean.delay_std == close(both[:2].mean(axis=1), 0.1)
    assert 0 < mean.relative_error < 0.01
    quiet = attrs.evolve(LINK, clutter=Clutter(0, power=0))
    assert crb(quiet, TARGET, snr_db=0).delay_std == crb(Link(AFDM9), TARGET, snr_db=0).delay_std


def test_many_scenes_share_each_frame_with_their_own_noise():
    link = Link(small(size=128, count=8), rx_array=LinearArray(4), clutter=Clutter((0, 1e-6), 1e3, 30))
    coords = rng().uniform(0, 0.5, (3, 2, 3))
    noise = np.array([1e-2, 1, 50])
    frames = frames_to_average(link, QAM(4), 7)
    assert len(frames) > 1
    found = mean_clutter_grams(link, QAM(4), coords, noise, 7)
    for scene, level, mean in zip(coords, noise, found, strict=True):
        wanted = clutter_grams(link, frames, scene[None], np.full((1, len(frames)), level))[0].mean(axis=0)
        assert mean == pytest.approx(wanted, abs=1e-9 * abs(wanted).max())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: crb(LINK, TARGET, snr_db=0, symbols=PilotFrame.comb(AFDM9), data="unknown"), "two unknowns"),
        (lambda: achievable_rate(LINK, TARGET, snr_db=0), "has clutter, but rates"),
        (lambda: ziv_zakai(LINK, WINDOW, snr_db=0), "has clutter, but the Ziv"),
        (lambda: misspecified_crb(LINK, TARGET, snr_db=0), "has clutter, but the misspec"),
        (
            lambda: crb(LINK, TARGET, snr_db=120, symbols=FRAME),
            "lower snr_db or the clutter's power by 4. dB",
        ),
        (lambda: Clutter((1, 0), 1), "delay=.* is an empty window"),
        (lambda: Clutter(0, -1), "power=-1"),
        (lambda: Clutter(0, 1, angle=(-60, 60)), "angle=-60"),
        (lambda: Link(AFDM9, ChirpChannel(), clutter=Clutter((0, 9 * DT), 1)), "The clutter's delay="),
        (lambda: Link(AFDM9, clutter=Clutter(0, 1, 1e9)), "doppler_std=1000000000"),
        (
            lambda: crb(Link(small(size=4096), clutter=Clutter((0, 1e-3), 1)), Target(0), snr_db=0),
            "past the limit",
        ),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_too_much_clutter_is_refused_before_any_echo_is_computed(monkeypatch):
    monkeypatch.delattr("waveforms._link.clutter_modes.echo_sketches")
    ofdm = OFDM(n_subcarriers=1024, n_symbols=64, prefix_length=72, sample_rate=1e6)
    link = Link(ofdm, ResponseOnly(), clutter=Clutter((0, 72e-6), 1, doppler_std=20))
    with pytest.raises(ValueError, match="clutter's paths × the values received"):
        crb(link, Target(1e-6), snr_db=0)


@pytest.mark.parametrize(
    ("n_symbols", "spread", "parts", "message"),
    [
        (14, 20, {"carrier": 3.5e9}, "either no carrier or CyclicChannel"),
        (14, 20, {"tx_array": LinearArray(2)}, "a precoder of one stream"),
        (14, 3e4, {}, "Doppler cells .* narrow the clutter's delay or doppler_std"),
        (280, 200, {}, "paths in delay and Doppler .* narrow the clutter's delay or doppler_std"),
    ],
)
def test_a_large_frame_past_a_limit_is_refused_with_a_remedy(n_symbols, spread, parts, message):
    nr = NewRadio(numerology=1, resource_blocks=273, n_symbols=n_symbols)
    link = Link(nr, clutter=Clutter((0, 2.3e-6), 1e4, spread), **parts)
    with pytest.raises(ValueError, match=message):
        crb(link, Target(2e-6, 467), snr_db=-25)


def test_too_many_places_are_refused_before_any_mode_is_computed(monkeypatch):
    monkeypatch.delattr("waveforms._link.clutter_modes.modes_of_axis")
    link = Link(NewRadio(numerology=1, resource_blocks=273, n_symbols=14), clutter=Clutter((0, 2.3e-6), 1e4))
    pair = RadarPair(link, tx=(0, 0), carrier=3.5e9)
    with pytest.raises(ValueError, match=r"10,000 places .* at least .* fixed frame"):
        position_crb(pair, rng().uniform(20, 200, (10_000, 2)), snr_db=0)
