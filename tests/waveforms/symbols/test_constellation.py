import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import erfc, logsumexp

from bounds import achievable_rate
from scenarios import bit_error_rate
from waveforms import OFDM, OTFS, PSK, QAM, Constellation, CyclicChannel, Gaussian, Link, PilotFrame, Target

from common import at, close, rng, small

FLAT = Link(OFDM(n_subcarriers=8, sample_rate=1e6))
WEIGHTS = np.exp(-2 * abs(QAM(64).points) ** 2)
SHAPED = Constellation(QAM(64).points, probabilities=WEIGHTS)


@pytest.mark.parametrize("receiver", ["optimal", "lmmse"])
@pytest.mark.parametrize(
    ("alphabet", "snr_db", "wanted"),
    [(PSK(2), 0, 0.72145), (PSK(4), 0, 0.97189), (QAM(16), 10, 3.16394), (QAM(64), 20, 5.80146)],
)
def test_the_information_in_plain_noise(alphabet, snr_db, wanted, receiver):
    rates = achievable_rate(
        FLAT, Target(0), snr_db=[snr_db, -90, 100], constellation=alphabet, receiver=receiver
    )
    assert rates == close([wanted, 1e-9 / np.log(2), np.log2(alphabet.order)], 3e-5)


@pytest.mark.parametrize(
    "alphabet", [SHAPED, PSK(8), Constellation([0, 1, 2j], probabilities=[3, 2, 1])], ids=repr
)
def test_any_alphabet_against_sampling(alphabet):
    z = alphabet.draw(rng(), (40000, 1, 1))[:, 0]
    noise = rng(1).normal(size=(40000, 1, 2)) @ [1, 1j] / 2**0.5
    exponents = abs(noise) ** 2 - abs(10 ** (7.3 / 20) * (z - alphabet.points) + noise) ** 2
    wanted = -logsumexp(exponents, axis=1, b=alphabet.probabilities).mean() / np.log(2)
    assert np.mean(abs(z) ** 2) == close(1, 0.02)
    assert achievable_rate(FLAT, Target(0), snr_db=7.3, constellation=alphabet) == close(wanted, 0.01)


def test_interference_costs_lmmse_and_the_best_receiver_has_an_upper_bound():
    waveform = OTFS(n_subcarriers=8, n_symbols=4, prefix_length=2, sample_rate=2e6)
    paths = [at(0.3, 0.1, 1, waveform), at(1.6, -0.1, 0.8, waveform)]
    frame = PilotFrame.embedded(waveform, guard=(0, 1))
    link = Link(waveform, CyclicChannel())
    options = {"snr_db": 8, "symbols": frame}
    carrying = (link.matrix(paths) * np.sqrt(frame.data_power))[:, frame.data_power > 0]
    inner = 10**0.8 * carrying.conj().T @ carrying
    ratios = {
        "lmmse": 1 / np.diag(np.linalg.inv(np.eye(len(inner)) + inner)).real - 1,
        "optimal": np.diag(inner).real,
    }
    for receiver, sinr in ratios.items():
        wanted = achievable_rate(FLAT, Target(0), snr_db=10 * np.log10(sinr), constellation=PSK(4)).sum() / 40
        assert achievable_rate(link, paths, receiver=receiver, constellation=PSK(4), **options) == close(
            wanted, 1e-6
        )
    assert achievable_rate(link, paths, constellation=QAM(4096), **options) == achievable_rate(
        link, paths, **options
    )


def test_a_gaussian_rate_beyond_the_alphabet_named_is_warned_of():
    with pytest.warns(UserWarning, match=r"PSK\(order=2\) carries 1 at most.*constellation="):
        rate = achievable_rate(FLAT, Target(0), snr_db=20, symbols=PSK(2))
    assert rate == achievable_rate(FLAT, Target(0), snr_db=20, symbols=PSK(2), constellation=Gaussian())


def test_bit_errors_of_shaped_and_of_one_sided_symbols():
    sent = rng().choice(64, 200_000, p=WEIGHTS / WEIGHTS.sum())
    received = SHAPED.points[sent] + rng(1).normal(size=(len(sent), 2)) @ [1, 1j] * np.sqrt(10**-1.6 / 2)
    wrong = abs(received[:, None] - SHAPED.points).argmin(axis=1) ^ sent
    (row,) = bit_error_rate({"a": FLAT}, snr_db=16, trials=20000, symbols=SHAPED).rows
    assert row.rate == close(np.unpackbits(wrong.astype(np.uint8)).sum() / (6 * len(sent)), 0.05)
    (row,) = bit_error_rate({"a": Link(small())}, snr_db=6, trials=4000, symbols=Constellation([0, 1])).rows
    assert row.low < erfc(np.sqrt(10**0.6 / 2)) / 2 < row.high


def test_alphabets_are_values():
    assert {Constellation([1, -1]), Constellation([2.0, -2.0])} == {Constellation(np.array([3, -3]))}
    assert Constellation([1, -1]) != Constellation([1, -1], probabilities=[1, 2])
    assert isinstance(QAM(16), Constellation)
    assert_allclose(Constellation([0, 1]).moments((1, 1)), [[[0.5**0.5]], [[0.5]]])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Constellation([1, 1]), "distinct numbers"),
        (lambda: Constellation([1, np.nan]), "not finite"),
        (lambda: Constellation([1, -1], probabilities=[1]), "for each of the 2 points"),
        (lambda: Constellation([1, -1], probabilities=[2, -1]), "weight of 0 or more"),
        (
            lambda: bit_error_rate({"a": FLAT}, snr_db=0, trials=2, symbols=Constellation([0, 1, 2])),
            "a power of two",
        ),
        (lambda: achievable_rate(FLAT, Target(0), snr_db=0, constellation="qpsk"), "is not a Constellation"),
        (
            lambda: achievable_rate(FLAT, Target(0), snr_db=0, constellation=PSK(1024)),
            "past the limit of 256",
        ),
    ],
)
def test_bad_input(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()
