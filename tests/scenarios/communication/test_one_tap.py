"""The one-tap equaliser, against a dense model and closed forms."""

import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import dft
from scipy.special import erfc, j0

from estimators import LMMSE, DataDetector, OneTap, PilotAidedML
from estimators._base import bits
from estimators._core import Paths, payload_of
from scenarios import Multipath, bit_error_rate
from waveforms import (
    FBMC,
    OFDM,
    OTFS,
    PSK,
    QAM,
    Allocation,
    BandLimitedChannel,
    ChirpChannel,
    Constellation,
    CyclicChannel,
    DFTSpreadOFDM,
    FrequencyOffset,
    LinearArray,
    Link,
    PilotFrame,
    PulseShaped,
    SingleCarrier,
    Target,
    Waveform,
)
from waveforms._core import DataOperator, complex_normal, model_of, power, tones_of

import dense
from common import ResponseOnly, at, close, family, label, rng, small, window

GRID = {"n_subcarriers": 8, "n_symbols": 2, "sample_rate": 2e6, "prefix_length": 3}
AFDM = small(size=8, count=2)
TONES = OFDM(**GRID)
PAIR = LinearArray(2)


@attrs.frozen
class Scrambled(Waveform):
    """A user's waveform that spreads each symbol unevenly over the whole frame."""

    def _matrix(self):
        return np.linalg.qr(complex_normal(rng(), (self.frame_size, self.frame_size)))[0]

    def synthesize(self, grid):
        return (grid.reshape(-1, self.frame_size) @ self._matrix()).reshape(grid.shape)

    def analyze(self, blocks):
        return (blocks.reshape(-1, self.frame_size) @ self._matrix().conj().T).reshape(blocks.shape)


def to_tones(waveform):
    """The matrix from symbols to the DFT of each block, from the public modulator."""
    size = waveform.frame_size
    n_blocks = waveform.n_symbols // waveform.symbols_per_prefix
    blocks = waveform.modulate(np.eye(size)).reshape(size, n_blocks, -1)[..., waveform.prefix_length :]
    return (blocks @ dft(size // n_blocks, "sqrtn")).reshape(size, size).T


def dense_taps(waveform, matrix):
    """The diagonal of T·H·Tᴴ between each stream and each element."""
    size, transform = waveform.frame_size, to_tones(waveform)
    pairs = matrix.reshape(len(matrix) // size, size, -1, size).transpose(0, 2, 1, 3)
    return ((transform @ pairs) * transform.conj()).sum(axis=3)


def dense_estimates(waveform, matrix, payload, received, noise):
    """Unbiased LMMSE estimates, if the channel were its taps and the tones were uncorrelated."""
    taps, transform = dense_taps(waveform, matrix), to_tones(waveform)
    diagonal = np.block([[transform.conj().T * tap @ transform for tap in row] for row in taps])
    amplitudes = np.zeros(matrix.shape[1])
    amplitudes[payload.used] = payload.amplitudes
    points, probabilities = payload.constellation.points, payload.constellation.probabilities
    mean = probabilities @ points
    prior = amplitudes**2 * (probabilities @ power(points - mean))
    if not isinstance(waveform, OFDM):
        prior[:] = prior[payload.used].mean()
    covariance = diagonal * prior @ diagonal.conj().T + noise * np.eye(len(diagonal))
    weights = np.linalg.solve(covariance, diagonal).conj().T[payload.used]
    gains = np.diag(weights @ (diagonal * amplitudes)[:, payload.used])
    return mean + weights @ (received - matrix @ (payload.pilots + mean * amplitudes)) / gains


def random_paths(link, count=3, dopplers=0.6):
    model, draw = model_of(link), rng(1)
    coords = draw.uniform(-0.02, 0.02, (1, count, len(model.names)))
    coords[..., 0] = draw.uniform(0, 3, count)
    coords[..., 1] = draw.uniform(-dopplers, dopplers, count)
    if "angle" in model.names:
        coords[..., model.names.index("angle")] = draw.uniform(-0.9, 0.9, count)
    return Paths(coords, complex_normal(draw, (1, count)))


def check_against_the_dense_model(link, source, paths, matrix):
    model, payload = model_of(link), payload_of(link, source)
    received, noises = complex_normal(rng(2), (2, 1, model.size)), np.array([[0.3], [1e-3]])
    found = bits._one_tap(payload, model, paths, received, noises)[:, 0]
    for estimates, frame, noise in zip(found, received[:, 0], noises[:, 0], strict=True):
        expected = dense_estimates(link.waveform, matrix, payload, frame, noise)
        assert_allclose(estimates, expected, atol=2e-4 * np.abs(expected).max())


@pytest.mark.parametrize(
    "link",
    [
        Link(TONES),
        Link(small(2.37, 8, 2), BandLimitedChannel(0.25)),
        Link(TONES, CyclicChannel(ici=False)),
        Link(AFDM, CyclicChannel("positive")),
        Link(AFDM, ChirpChannel()),
    ],
    ids=lambda link: link.channel.label,
)
def test_each_channel_gives_the_estimates_of_the_dense_model(link):
    paths = random_paths(link)
    if isinstance(link.channel, BandLimitedChannel):
        paths.coords[0, :2, 0] = 5.4, -1.2  # past the prefix, and early
    by_path = [dense.matrix(link, *coord) for coord in paths.coords[0]]
    check_against_the_dense_model(link, QAM(16), paths, np.tensordot(paths.gains[0], by_path, 1))


@pytest.mark.parametrize(
    ("link", "source"),
    [
        *[(Link(waveform), QAM(16)) for waveform in [*family(8, 2), Scrambled(**GRID)]],
        (Link(AFDM, ResponseOnly()), QAM(16)),
        (Link(TONES), PilotFrame.comb(TONES, spacing=4, pilot_share=0.5, source=QAM(16))),
        (Link(AFDM), PilotFrame.embedded(AFDM, guard=1, source=QAM(64))),
        (Link(AFDM), Constellation([0, 1, 2j, 3], probabilities=[4, 3, 2, 1])),
        (Link(AFDM, rx_array=LinearArray(5)), Allocation(QAM(16), power=np.arange(8.0))),
        (Link(TONES, rx_array=PAIR, tx_array=PAIR), Allocation(QAM(16), power=np.arange(8.0))),
        (Link(OTFS(**GRID), rx_array=PAIR, tx_array=LinearArray(3)), QAM(16)),
        (Link(AFDM, CyclicChannel(), tx_array=PAIR, precoder=[1, 1j]), QAM(16)),
        (Link(TONES, carrier=2e7), QAM(16)),
        (Link(AFDM, carrier=2e7, rx_array=PAIR, tx_array=PAIR), QAM(16)),
        (Link(TONES, accelerating=True), QAM(16)),
    ],
)
def test_every_waveform_and_part_of_a_link_gives_the_estimates_of_the_dense_model(link, source):
    paths = random_paths(link)
    check_against_the_dense_model(link, source, paths, model_of(link).matrices(paths.coords, paths.gains)[0])


@pytest.mark.parametrize(("dopplers", "late"), [(0, 0), (0.05, 0), (7.3, 0), (0.3, 20.5)])
def test_measured_taps_add_little_to_the_interference(dopplers, late):
    waveform = OFDM(**GRID | {"n_subcarriers": 63, "n_symbols": 6})
    link = Link(waveform, ResponseOnly(BandLimitedChannel()))
    paths = random_paths(link, dopplers=dopplers)
    paths.coords[0, 0, 0] += late
    matrix = model_of(Link(waveform)).matrices(paths.coords, paths.gains)[0]
    operator = DataOperator(model_of(link), paths.coords[0], paths.gains[0], np.ones(len(matrix)))
    error = power(tones_of(waveform).taps(operator, 0)[0, 0] - matrix.diagonal()).sum()
    assert error < 3e-3 * (power(matrix).sum() - power(matrix.diagonal()).sum())


def test_it_is_lmmse_where_no_tones_interfere():
    links = {waveform.label: Link(waveform, CyclicChannel()) for waveform in family(16, 2)[1:]}
    links["part of the band"] = Link(DFTSpreadOFDM(**GRID, subcarriers=6), CyclicChannel())
    delays = np.array([0, 1.3, 2.9]) / 19.2e6
    detectors = {"one tap": OneTap(), "LMMSE": LMMSE()}
    for name, link in links.items():
        found = bit_error_rate(
            {name: link}, Multipath(delays), snr_db=[5, 15], trials=6, symbols=QAM(16), detectors=detectors
        )
        errors = found.select(detector="one tap").column("errors")
        assert errors.tolist() == found.select(detector="LMMSE").column("errors").tolist()
        assert errors[0] > 0


def test_doppler_leaves_the_error_floor_of_the_closed_form():
    # A Jakes spectrum leaves each tone the share Σ (N − |n|)·J0(2π·v·n/N)/N² of its power. The rest
    # interferes, nearly as Gaussian noise would, with QPSK in Rayleigh fading.
    size, doppler = 32, 0.25
    lags = np.arange(1 - size, size)
    kept = (size - np.abs(lags)) @ j0(2 * np.pi * doppler * lags / size) / size**2
    sinr = kept / (1 - kept + 1e-4) / 2
    link = Link(OFDM(n_subcarriers=size, n_symbols=16, prefix_length=15, sample_rate=size), CyclicChannel())
    paths = Multipath(np.linspace(0, 15 / size, 100), doppler)
    (row,) = bit_error_rate({"a": link}, paths, snr_db=40, trials=60, detectors={"a": OneTap()}).rows
    assert row.rate == close((1 - np.sqrt(sinr / (1 + sinr))) / 2, 0.08)


def test_four_elements_gain_6_db_in_a_frame_too_large_for_matrices():
    link = Link(OFDM(n_subcarriers=1024, n_symbols=8, sample_rate=1e6), rx_array=LinearArray(4))
    (row,) = bit_error_rate(
        {"a": link}, Target(0, angle=0.4), snr_db=-2, trials=8, detectors={"a": OneTap()}
    ).rows
    assert row.rate == close(erfc(np.sqrt(4 * 10**-0.2 / 2)) / 2, 0.04)


def test_an_offset_that_the_receiver_does_not_know_counts():
    def rate(*impairments):
        links = {"a": Link(TONES, impairments=impairments)}
        return bit_error_rate(links, Target(0), snr_db=30, trials=20, detectors={"a": OneTap()}).rows[0].rate

    assert rate() == 0
    assert rate(FrequencyOffset(0.2 * TONES.subcarrier_spacing)) > 0.1


def test_an_estimated_channel_costs_little():
    ofdm = OFDM(n_subcarriers=64, prefix_length=4, sample_rate=1e6)
    found = bit_error_rate(
        {"a": Link(ofdm, CyclicChannel())},
        at(1.3, 0.1, 1j, ofdm),
        snr_db=6,
        trials=40,
        symbols=PilotFrame.comb(ofdm, spacing=4),
        estimators={"ML": PilotAidedML(window((0, 4), (-0.2, 0.2), ofdm))},
        detectors={"a": OneTap()},
    )
    known, estimated = found.column("errors")
    assert 0 < known < estimated < 1.6 * known


def test_detect_divides_by_the_diagonal_as_a_study_of_ofdm_does():
    class Wrapped(DataDetector):
        def detect(self, *arguments):
            return OneTap().detect(*arguments)

    class Renamed(OneTap):
        pass

    detectors = {"built in": OneTap(), "wrapped": Wrapped(), "renamed": Renamed()}
    paths = Multipath([0, 0.7e-6], 5e4)
    found = bit_error_rate(
        {"a": Link(TONES)}, paths, snr_db=15, trials=30, symbols=QAM(16), detectors=detectors
    )
    assert len(set(found.column("errors"))) == 1
    assert found.rows[0].errors > 50
    with pytest.raises(ValueError, match=r"shape \(1, 3, 2\).*square"):
        OneTap().detect(np.ones((1, 3, 2)), np.ones((1, 3)), np.ones(1), PSK(4))


@pytest.mark.parametrize("waveform", [TONES, AFDM], ids=label)
def test_a_channel_of_zero_gives_finite_estimates(waveform):
    link = Link(waveform)
    paths = Paths(np.zeros((1, 1, 2)), np.zeros((1, 1), complex))
    problem = (model_of(link), paths, np.ones((1, 1, 16), complex), np.ones((1, 1)))
    assert not bits._one_tap(payload_of(link, QAM(16)), *problem).any()


@pytest.mark.parametrize(
    ("waveform", "message"),
    [
        (PulseShaped(TONES), "keeps every sample.*use LMMSE"),
        (FBMC(n_subcarriers=8, n_symbols=2, sample_rate=1e6), "keeps every sample.*use LMMSE"),
        (SingleCarrier(n_subcarriers=8192, sample_rate=1e6), "may spread a symbol.*PSK"),
    ],
    ids=label,
)
def test_what_it_cannot_equalise_is_refused(waveform, message):
    source = Constellation([-3, -1, 1, 3])
    with pytest.raises(ValueError, match=message):
        bit_error_rate({"a": Link(waveform)}, snr_db=10, trials=2, symbols=source, detectors={"a": OneTap()})
