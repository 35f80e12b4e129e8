"""The way that large frames take, against the exact one on frames that both can do."""

import attrs
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bounds import UnidentifiableWarning, achievable_rate, crb
from bounds._fisher import method, whitening
from waveforms import (
    FBMC,
    OFDM,
    OTFS,
    PSK,
    QAM,
    BandLimitedChannel,
    CyclicChannel,
    LinearArray,
    Link,
    PilotFrame,
    Target,
)

from common import ResponseOnly, close, small

GRID = {"n_subcarriers": 64, "n_symbols": 4, "sample_rate": 64.0, "prefix_length": 4}
TONES, BINS = OFDM(**GRID), OTFS(**GRID)
CHIRPS = attrs.evolve(small(size=64, count=4), sample_rate=64.0)
PATHS = [Target(0.4 / 64, 0.13, angle=0.2), Target(2.31 / 64, -0.1, 0.7j, angle=-0.4)]
COMB = PilotFrame.comb(TONES, stagger=True)


def sampled(function, *arguments, **options):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(method, "MAX_BLOCK", options.pop("block", 0))
        return function(*arguments, **options)


def stds(bound):
    return np.sqrt(np.einsum("...ii->...i", bound.covariance))


@pytest.mark.parametrize(
    ("link", "frame", "paths", "snr_db"),
    [
        (Link(TONES), COMB, PATHS, [0, 20]),
        (Link(TONES, CyclicChannel(ici=False)), COMB, [PATHS[0], Target(0.5 / 64, 0.1, -0.1)], 10),
        (Link(CHIRPS, CyclicChannel()), PilotFrame.embedded(CHIRPS, guard=9), PATHS[:1], 100),
        (Link(TONES, CyclicChannel(), rx_array=LinearArray(2)), COMB, PATHS, 5),
    ],
)
def test_the_bound_is_within_a_percent_and_states_its_error(link, frame, paths, snr_db):
    options = {"snr_db": snr_db, "symbols": frame, "data": "unknown"}
    exact, found = crb(link, paths, **options), sampled(crb, link, paths, **options)
    assert exact.information.exact
    assert not found.information.exact
    assert np.abs(stds(found) / stds(exact) - 1).max() < min(0.01, 5 * found.relative_error)
    assert "random probes" in repr(found)
    assert found.information.standard_error.shape == found.information.matrix.shape


def test_the_seed_decides_and_what_is_unidentifiable_stays_so():
    link, options = Link(TONES, CyclicChannel()), {"snr_db": 5, "data": "unknown"}
    one, same, other = (sampled(crb, link, PATHS[0], symbols=COMB, seed=k, **options) for k in (1, 1, 2))
    assert one.delay_std == same.delay_std != other.delay_std
    with pytest.warns(UnidentifiableWarning, match="^phase, delay, doppler cannot"):
        found = sampled(crb, link, PATHS[0], **options)
    assert found.amplitude_std == close((1 + 10**-0.5) / (2 * 16), 0.01)


def test_a_users_channel_lends_its_blocks_to_otfs_with_a_guard_that_couples_them():
    frame = PilotFrame.embedded(BINS, guard=(1, 4), pilot_share=0.3)
    options = {"snr_db": 0, "symbols": frame, "data": "unknown"}
    theirs = sampled(crb, Link(BINS, ResponseOnly()), PATHS, block=64, **options)
    assert not theirs.information.exact
    assert stds(theirs) == close(stds(crb(Link(BINS, CyclicChannel()), PATHS, **options)), 0.01)


def test_probes_that_do_not_settle_give_way_to_the_exact_method_or_warn(monkeypatch):
    monkeypatch.setattr(method, "MAX_PROBES", 4)
    monkeypatch.setattr(method, "QUICK", 0)
    link, options = Link(TONES), {"snr_db": 10, "symbols": COMB, "data": "unknown"}
    assert crb(link, PATHS, **options).information.exact
    with pytest.warns(UserWarning, match="After 4 random probes the standard error is still"):
        sampled(crb, link, PATHS, **options)


@pytest.mark.parametrize(
    ("link", "paths", "snr_db"),
    [
        (Link(BINS), PATHS, 15),
        (Link(BINS), PATHS, [-10, 40]),
        (Link(BINS), PATHS, 55),
        (Link(BINS), [PATHS[0], Target(0.45 / 64, 0.135, 0.7j)], 30),
        (Link(BINS, rx_array=LinearArray(2)), PATHS, 20),
    ],
)
def test_one_large_block_by_its_echoes_is_as_exact_as_by_matrices(link, paths, snr_db, monkeypatch):
    options = {"snr_db": snr_db, "symbols": PilotFrame.embedded(BINS, guard=(1, 12)), "data": "unknown"}
    by_matrices = crb(link, paths, **options)
    monkeypatch.setattr(method, "QUICK", 0)
    monkeypatch.setattr(method.DataOperator, "cost", np.inf)  # so no probe fits in the budget
    monkeypatch.setattr(whitening, "_LARGE", 1)
    monkeypatch.setattr(method.Blocks, "jacobians", None)
    by_echoes = crb(link, paths, **options)
    assert by_echoes.information.exact
    assert stds(by_echoes) == close(stds(by_matrices), 2e-5)


@settings(max_examples=6)
@given(
    waveform=st.sampled_from([TONES, CHIRPS, BINS, FBMC(**GRID | {"prefix_length": 0})]),
    receiver=st.sampled_from(["optimal", "lmmse"]),
    alphabet=st.booleans(),
    snr_db=st.sampled_from([-20, 5, 25]),
)
def test_the_rates_are_within_a_percent(waveform, receiver, alphabet, snr_db):
    real = isinstance(waveform, FBMC)
    frame = PilotFrame.comb(waveform, source=PSK(2 if real else 4), pilot_share=0.3)
    options = {"snr_db": snr_db, "symbols": frame if not real else None, "receiver": receiver}
    options |= {"constellation": (PSK(2) if real else QAM(16)) if alphabet else None, "return_error": True}
    link = Link(waveform, BandLimitedChannel())
    (exact, none), (found, error) = (
        achievable_rate(link, PATHS, **options),
        sampled(achievable_rate, link, PATHS, **options),
    )
    assert none == 0
    assert 0 <= error < 0.004 * exact
    assert found == close(exact, 0.01)


def test_a_5g_frame_against_the_closed_form_of_one_path():
    """Undone, its channel leaves R diagonal, so that the gain's information is a plain sum."""
    ofdm = OFDM(n_subcarriers=4096, n_symbols=2, sample_rate=1.0, prefix_length=288)
    link, frame, path = Link(ofdm, CyclicChannel()), PilotFrame.comb(ofdm), Target(10.3, 1e-5)
    variance = frame.data_power + 0.1
    information = np.sum(2 * abs(frame.pilots) ** 2 / variance + (2 * frame.data_power / variance) ** 2)
    found = crb(link, path, snr_db=10, symbols=frame, data="unknown")
    assert found.amplitude_std == close(information**-0.5, 0.003)
    for receiver in ("optimal", "lmmse"):
        rate = achievable_rate(link, path, snr_db=10, symbols=frame, receiver=receiver)
        assert rate == close(np.log2(variance / 0.1).sum() / ofdm.n_samples, 0.003)
