import attrs
import numpy as np
import pytest
from scipy.integrate import quad
from scipy.signal import welch

from estimators import MaximumLikelihood
from waveforms import (
    GFDM,
    OFDM,
    CyclicChannel,
    FrequencyOffset,
    Gaussian,
    IQImbalance,
    LinearArray,
    LinearChirp,
    Link,
    PhaseNoise,
    Pilot,
    PilotFrame,
    PulseShaped,
    Quantiser,
    RappAmplifier,
    SingleCarrier,
    Target,
    TimeDivision,
)

from common import AFDM9, TARGET, WINDOW, close, family, label, rng

PLAIN = SingleCarrier(n_subcarriers=4096, sample_rate=1e6)
ALL = [RappAmplifier(3), PhaseNoise(100), IQImbalance(1, 0.087), FrequencyOffset(500), Quantiser(4)]


def through(impairment, x, waveform=PLAIN, delay=0):
    link = Link(waveform, impairments=[impairment])
    return link.receive(x, Target(delay / waveform.sample_rate), snr_db=300, rng=rng(1))


@pytest.mark.parametrize(
    ("backoff", "gain", "sdr"), [(0, 0.71618, 14.81), (3, 0.84953, 18.93), (6, 0.93768, 24.99)]
)
def test_an_amplifier_has_its_bussgang_gain_and_distortion(backoff, gain, sdr):
    x = PLAIN.random_symbols(rng(), 100, Gaussian())
    y = through(RappAmplifier(backoff), x)
    linear = np.vdot(x, y) / np.vdot(x, x)
    assert linear == close(gain, 2e-3)
    assert 20 * np.log10(np.linalg.norm(linear * x) / np.linalg.norm(y - linear * x)) == pytest.approx(
        sdr, abs=0.06
    )


def test_an_amplifier_against_a_dense_sum_of_sincs():
    """A single carrier has a constant envelope on its samples, and peaks between them."""
    waveform, times = SingleCarrier(n_subcarriers=48, sample_rate=1.0), np.arange(-800, 1184) / 8
    x, sincs = waveform.random_symbols(rng()), np.sinc(times[:, None] - np.arange(48))
    analogue = sincs @ x
    wanted = (analogue / (1 + abs(analogue) ** 4) ** 0.25 - analogue) @ sincs / 8
    assert np.linalg.norm(through(RappAmplifier(0), x, waveform) - x - wanted) < 0.02 * np.linalg.norm(wanted)


def test_in_the_cyclic_channel_an_amplifier_takes_each_symbol_for_a_period():
    ofdm = OFDM(n_subcarriers=16, n_symbols=2, prefix_length=3, sample_rate=1.0)
    x = ofdm.random_symbols(rng())
    tones = np.exp(2j * np.pi * np.outer(np.fft.fftfreq(16), np.arange(128) / 8))
    analogue = x.reshape(2, 16) @ tones / 4
    wanted = (analogue / (1 + abs(analogue) ** 4) ** 0.25) @ tones.conj().T / 32
    link = Link(ofdm, CyclicChannel(), impairments=[RappAmplifier(0)])
    assert link.receive(x, Target(0), snr_db=300, rng=rng()) == pytest.approx(wanted.ravel(), abs=2e-3)


TONE = OFDM(n_subcarriers=256, n_symbols=6, sample_rate=1e6)
ONE_SYMBOL = np.eye(6)[0, :, None] * np.eye(256)[0]


@pytest.mark.parametrize(
    ("waveform", "arrays", "source"),
    [
        (TONE, {}, Pilot()),
        (TONE, {}, PilotFrame(ONE_SYMBOL, 0)),
        (TONE, {}, 16 * ONE_SYMBOL),  # not scaled up to make up for its silence
        (PulseShaped(TONE, 2), {}, PilotFrame(ONE_SYMBOL, 0)),
        (TONE, {"tx_array": LinearArray(4)}, TimeDivision(Pilot())),
        (TONE, {"tx_array": LinearArray(3), "precoder": [1, 0.3, 0]}, Pilot()),
    ],
)
def test_back_off_is_that_of_each_element_while_it_sends(waveform, arrays, source):
    """A tone has a constant envelope, so at a back-off of 0 dB it is compressed by 2^(−1/4)."""
    link = Link(waveform, impairments=[RappAmplifier(0)], **arrays)
    x = link.random_symbols(rng(), 1, source)
    echo, y = link.echo(x, Target(0)), link.receive(x, Target(0), snr_db=300, rng=rng())
    assert np.vdot(echo, y) / np.vdot(echo, echo) == close(2**-0.25, 5e-3)


def test_the_saturation_level_is_fixed():
    link = Link(TONE, CyclicChannel(), impairments=[RappAmplifier(6, smoothness=1000)])
    x = 9e9 * TONE.random_symbols(rng(), source=Pilot())
    assert abs(link.receive(x, Target(0), snr_db=300, rng=rng())[0]) == close(16 * 10**0.3, 1e-4)
    assert abs(link.receive(0 * x, Target(0), snr_db=300, rng=rng())).max() < 1e-12


def test_a_linewidth_gives_the_correlation_of_a_lorentzian():
    y = through(PhaseNoise(linewidth=5e3), np.ones((200, 4096)))
    for lag in (1, 20, 100):
        assert np.mean(y[:, lag:] * y[:, :-lag].conj()) == close(np.exp(-np.pi * 5e3 * lag / 1e6), 0.06)


def test_a_table_gives_its_spectrum_and_its_variance():
    table = {10: -40, 1e3: -70, 1e4: -70, 1e5: -100}
    phase = np.angle(through(PhaseNoise(spectrum=table), np.ones((400, 4096))))
    offsets, density = welch(phase, 1e6, nperseg=4096)
    for at, level in ((3e3, -70), (10**4.5, -85), (3e5, -100)):
        measured = density[:, np.abs(offsets / at - 1) < 0.1].mean() / 2
        assert 10 * np.log10(measured) == pytest.approx(level, abs=0.3)
    assert np.mean(phase**2) == close(2 * (1e-3 + 1.8e-3 + 9e-4 + 4.95e-4 + 4e-5), 0.1)


@pytest.mark.parametrize(("spur", "size"), [(450e3, 256), (450e3, 37), (3e3, 256)])
def test_a_narrow_spur_keeps_its_power_and_its_frequency(spur, size):
    table = [(1e3, -130), (0.998 * spur, -135), (spur, -45), (1.002 * spur, -135), (1e7, -150)]
    offsets, levels = np.array(table).T
    edges = [0, *offsets[:-1], 9.6e6]
    density = lambda f: 10 ** (np.interp(np.log(f), np.log(offsets), levels) / 10)  # noqa: E731
    variance = 2 * sum(quad(density, *edges[k : k + 2], epsabs=0)[0] for k in range(5))
    waveform = SingleCarrier(n_subcarriers=size, sample_rate=19.2e6)
    phase = np.angle(through(PhaseNoise(spectrum=table), np.ones((1500, size)), waveform))
    assert np.mean(phase**2) == close(variance, 0.1)
    if spur < 1e4:  # far below one cycle in the frame, where the phase's slope is what matters
        drift = 2 * variance * (1 - np.cos(2 * np.pi * spur * (size - 1) / 19.2e6))
        assert np.mean((phase[:, -1] - phase[:, 0]) ** 2) == close(drift, 0.1)


@pytest.mark.parametrize("delay", [0, 3, 30])
def test_a_shared_oscillator_leaves_the_phase_gained_over_the_delay(delay):
    y = through(PhaseNoise(100, shared=True), np.ones((50, 4096)), delay=delay)[:, delay:]
    assert np.mean(np.angle(y) ** 2) == pytest.approx(2 * np.pi * 100 * delay / 1e6, rel=0.05, abs=1e-20)


@pytest.mark.parametrize("at_receiver", [False, True])
def test_iq_imbalance_rejects_the_image(at_receiver):
    ofdm = OFDM(n_subcarriers=16, sample_rate=1e6)
    y = through(IQImbalance(1, np.radians(5), at_receiver=at_receiver), np.eye(16)[3], ofdm)
    assert 20 * np.log10(abs(y[3] / y[-3])) == pytest.approx(22.829, abs=1e-3)


def test_iq_imbalance_at_each_end_is_its_own_mixer():
    x, gain, phase = PLAIN.random_symbols(rng(), source=Gaussian()), 10 ** (1.5 / 20), 0.2
    sent = x.real + 1j * gain * np.exp(1j * phase) * x.imag
    assert through(IQImbalance(1.5, phase), x) == pytest.approx(sent, abs=1e-9)
    # A receiver's Q branch projects on a carrier that is off by the phase.
    received = x.real + 1j * gain * (x * np.exp(1j * phase)).imag
    assert through(IQImbalance(1.5, phase, at_receiver=True), x) == pytest.approx(received, abs=1e-9)


def test_a_frequency_offset_is_a_doppler_shift():
    link, x = Link(AFDM9, CyclicChannel(), impairments=[FrequencyOffset(500)]), AFDM9.random_symbols(rng())
    found = MaximumLikelihood(WINDOW).estimate(link, link.receive(x, TARGET, snr_db=200, rng=rng()), x)
    assert (found.doppler - TARGET.doppler, found.gain) == close((500, 1), 1e-5)


@pytest.mark.parametrize(
    ("bits", "distortion"),
    [(1, 0.363380), (2, 0.117482), (3, 0.034548), (4, 0.009501), (8, 4.118e-5), (11, 2.7207 / 4**11)],
)
def test_a_quantiser_has_the_lloyd_max_distortion(bits, distortion):
    x = 7 * PLAIN.random_symbols(rng(), 200, Gaussian())
    y = through(Quantiser(bits), x)
    assert np.mean(abs(y - x) ** 2) / 49 == close(distortion, 0.01 if bits < 5 else 0.15)
    assert len(np.unique(y[0].real.round(9))) <= 2**bits


def test_each_element_has_its_own_gain_control():
    """Two paths cancel on the second element, but for a hundredth of the first one's amplitude."""
    paths = [Target(0), Target(0, gain=0.98, angle=np.pi / 2)]
    link = Link(PLAIN, rx_array=LinearArray(2), impairments=[Quantiser(3)])
    x = PLAIN.random_symbols(rng(), 9, Gaussian())
    echo, y = link.echo(x, paths), link.receive(x, paths, snr_db=200, rng=rng())
    distortion = np.sum(abs(y - echo) ** 2, axis=(0, 2)) / np.sum(abs(echo) ** 2, axis=(0, 2))
    assert distortion == close([0.034548] * 2, 0.05)


SWEEPS = LinearChirp.from_sweep(1e6, duration=512e-6, period=5e-3, sample_rate=1e6, n_symbols=4)
TWO_IN_TEN = PilotFrame(np.zeros((10, 512)), np.outer(np.arange(10) < 2, np.ones(512)), source=Gaussian())


@pytest.mark.parametrize("snr_db", [100, 5])
@pytest.mark.parametrize(
    ("waveform", "source", "on"),
    [
        (SWEEPS, Gaussian(), 2048),
        (OFDM(n_subcarriers=512, n_symbols=10, prefix_length=9, sample_rate=1e6), TWO_IN_TEN, 1024),
    ],
    ids=["idle", "silent"],
)
def test_the_gain_control_follows_the_power_while_the_signal_is_on(waveform, source, on, snr_db):
    x, target = waveform.random_symbols(rng(), 20, source), Target(3.5e-6)
    ideal, y = (
        Link(waveform, impairments=stages).receive(x, target, snr_db=snr_db, rng=rng(1))[:, :on]
        for stages in ([], [Quantiser(3)])
    )
    assert np.sum(abs(y - ideal) ** 2) / np.sum(abs(ideal) ** 2) == close(0.034548, 0.05)


@pytest.mark.parametrize(
    "waveform",
    [*family(16, 4), PulseShaped(AFDM9, 2), GFDM(n_subcarriers=8, n_symbols=3, sample_rate=1e6)],
    ids=label,
)
def test_all_of_them_work_with_every_waveform_and_arrays(waveform):
    ideal = Link(waveform, rx_array=LinearArray(3), tx_array=LinearArray(2))
    x, target = ideal.random_symbols(rng(), 2), Target(1.3 / waveform.sample_rate, 1e3, angle=0.3)
    slight = [RappAmplifier(90), PhaseNoise(0), IQImbalance(), FrequencyOffset(0), Quantiser(16)]
    wanted, near, far = (
        attrs.evolve(ideal, impairments=each).receive(x, target, snr_db=20, rng=rng())
        for each in ([], slight, ALL)
    )
    assert abs(near - wanted).max() < 1e-2
    assert 0.03 < np.linalg.norm(far - wanted) / np.linalg.norm(wanted) < 0.7


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: RappAmplifier(np.nan), "backoff_db=nan"),
        (lambda: RappAmplifier(3, smoothness=0), "smoothness=0"),
        (lambda: PhaseNoise(-1), "linewidth=-1"),
        (lambda: PhaseNoise(), "exactly one"),
        (lambda: PhaseNoise(spectrum=[(10, -50), (5, -60)]), "rising"),
        (lambda: IQImbalance(1, phase=5), "phase=5"),
        (lambda: Quantiser(2.5), "bits=2.5"),
        (lambda: Link(PLAIN, impairments=[FrequencyOffset(28e9)]), "offset=28000000000"),
    ],
)
def test_refusals(build, message):
    with pytest.raises(ValueError, match=message):
        build()
