import attrs
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import exp1

from bounds import achievable_rate, crb
from bounds._fisher import method
from bounds._rate.estimation import WithErrors
from waveforms import (
    AFDM,
    FBMC,
    OFDM,
    OTFS,
    QAM,
    CyclicChannel,
    Gaussian,
    LinearArray,
    Link,
    PilotFrame,
    PulseShaped,
    Target,
    UniformTargets,
)
from waveforms._core import DataOperator, complex_normal, model_of

from common import GRID, PLAIN, ResponseOnly, at, close, rng, small, window

AFDM5 = AFDM.from_wraps(5, **GRID)
THREE = [at(0.4, 1.3), at(1.31, -1.2, 0.7j), at(1.9, 0.4, -0.5)]


def estimated(link, paths, frame, snr_db=15, **options):
    each = ("optimal", "lmmse")
    options |= {"snr_db": snr_db, "symbols": frame, "csi": "estimated"}
    return np.array([achievable_rate(link, paths, receiver=receiver, **options) for receiver in each])


@pytest.mark.parametrize(
    ("layout", "share", "rates"),
    [
        ("embedded", 0.01, (3.459, 3.100)),
        ("embedded", 0.05, (3.756, 3.258)),
        ("embedded", 0.25, (3.754, 3.199)),
        ("superimposed", 0.05, (2.242, 2.073)),
        ("superimposed", 0.25, (3.320, 2.827)),
        ("comb", 0.01, (3.170, 3.094)),
        ("comb", 0.05, (3.734, 3.539)),
        ("comb", 0.25, (3.737, 3.463)),
    ],
)
def test_reference_values(layout, share, rates):
    waveform, options = (PLAIN if layout == "comb" else AFDM5), {"guard": 14} if layout == "embedded" else {}
    frame = getattr(PilotFrame, layout)(waveform, pilot_share=share, **options)
    assert estimated(Link(waveform, CyclicChannel()), THREE, frame) == pytest.approx(rates, abs=5.1e-4)


def dense(link, paths, frame, snr_db, known=()):
    """From the equations, with matrices, differences and the public bound."""
    slopes, names = [], ("delay", "doppler", "angle")[: len(link.resolution)]
    for path in paths:
        slopes += [link.matrix(path) / abs(path.gain), 1j * link.matrix(path)]
        for name, cell in zip(names, link.resolution, strict=True):
            ends = [attrs.evolve(path, **{name: getattr(path, name) + k * cell}) for k in (1e-5, -1e-5)]
            slopes.append((link.matrix(ends[0]) - link.matrix(ends[1])) / (2e-5 * cell))
    h, slopes = link.matrix(paths), np.array(slopes)
    p, w = np.resize(frame.pilots, h.shape[1]), np.resize(frame.data_power, h.shape[1])
    bound = crb(link, paths, snr_db=snr_db, symbols=frame, data="unknown", known=known).covariance
    moved = np.tensordot(bound, slopes, 1)
    moved = (moved @ p)[..., None] * p.conj() + moved * w  # times E[x·xᴴ] = p·pᴴ + diag(w)
    noise = abs(paths[0].gain) ** 2 / 10 ** (snr_db / 10)
    q = np.hstack(moved) @ np.hstack(slopes).conj().T + noise * np.eye(len(h))
    a = np.eye(len(w)) + (h * w**0.5).conj().T @ np.linalg.solve(q, h * w**0.5)
    bits = np.linalg.slogdet(a)[1] / np.log(2), -np.log2(np.diag(np.linalg.inv(a)).real).sum()
    return np.array(bits) / link.waveform.n_samples


TWO = small(size=8, count=2)
LINKS = [
    Link(TWO),
    Link(TWO, ResponseOnly()),
    Link(PulseShaped(TWO, oversampling=2, span=4)),
    Link(TWO, CyclicChannel(), rx_array=LinearArray(2), tx_array=LinearArray(2)),
]


@given(
    link=st.sampled_from(LINKS),
    known=st.sampled_from([(), "doppler", ("gain", "delay[1]")]),
    snr_db=st.sampled_from([0, 30]),
    seed=st.integers(0, 99),
)
def test_any_link_and_layout_against_a_dense_model(link, known, snr_db, seed):
    draw = rng(seed)
    frame = PilotFrame(draw.normal(size=16) * (draw.random(16) < 0.6) + np.eye(16)[0], draw.random(16))
    paths = [Target(3e-7, 5e4, 0.5 - 0.2j, angle=0.3), Target(9e-7, -7e4, 1j, angle=-0.4)]
    assert estimated(link, paths, frame, snr_db, known=known) == close(
        dense(link, paths, frame, snr_db, known), 1e-5
    )


@pytest.mark.parametrize("kind", [OFDM, OTFS])
def test_a_long_frame_by_its_blocks_and_by_probes(kind, monkeypatch):
    waveform = kind(n_subcarriers=64, n_symbols=9, sample_rate=64.0, prefix_length=4)
    link, frame = Link(waveform, CyclicChannel()), PilotFrame.comb(waveform, pilot_share=0.03)
    paths = [Target(0.4 / 64, 0.05), Target(2.3 / 64, -0.1, 0.7j)]
    frame = frame if kind is OFDM else PilotFrame.embedded(waveform, guard=4, pilot_share=0.01)
    wanted = dense(link, paths, frame, 5)
    assert wanted[1] < 0.98 * achievable_rate(link, paths, snr_db=5, symbols=frame, receiver="lmmse")
    assert estimated(link, paths, frame, 5) == close(wanted, 0.003)
    if kind is OFDM:
        monkeypatch.setattr(method, "MAX_BLOCK", 0)
        assert estimated(link, paths, frame, 5) == close(wanted, 0.01)


def test_it_meets_hassibi_and_hochwald_as_the_snr_grows():
    """Flat Rayleigh fading, and one pilot among ten symbols. They have a prior on the gain, and we do not."""
    link, share = Link(OFDM(n_subcarriers=10, sample_rate=1.0), CyclicChannel()), 0.742786
    frame = PilotFrame(np.eye(10)[0] * np.sqrt(1 - share), (np.arange(10) > 0) * share / 9)
    snr = 10 ** np.array([1.0, 2, 3])
    data, pilot = snr * share * 10 / 9, snr * (1 - share) * 10
    effective = data * pilot / (1 + data + pilot)
    theirs = 0.9 * np.exp(1 / effective) * exp1(1 / effective) / np.log(2)
    assert theirs == close([2.1193, 4.7113, 7.6230], 3e-5)
    # |gain|² is exponential, and the rate depends on it through the SNR alone.
    logs = np.linspace(-14, 3, 120)
    levels = 10 * np.log10(snr[:, None] * np.exp(logs))
    rates = estimated(link, Target(0), frame, levels, known=("delay", "doppler"))
    ours = rates @ np.exp(logs - np.exp(logs)) * np.diff(logs)[0]
    assert ours[0] == close([2.1921, 4.7343, 7.6276], 1e-4)
    assert ours[1] == close(ours[0], 1e-9)


def test_a_constellation_and_a_random_scene():
    link, frame = Link(small(), CyclicChannel()), PilotFrame.embedded(small(), guard=3, pilot_share=0.3)
    options = {"snr_db": 20, "symbols": frame, "receiver": "lmmse", "known": ("delay", "doppler")}
    rates = [
        achievable_rate(
            link, UniformTargets(window((0, 2), (-1, 1), small())), csi=csi, constellation=points, **options
        )
        for csi, points in (("estimated", QAM(64)), ("estimated", None), ("perfect", None))
    ]
    assert rates[0] < rates[1] < rates[2] < rates[1] + 0.2


def test_paths_that_cannot_be_told_apart_give_a_rough_rate():
    link, frame = Link(PLAIN, CyclicChannel()), PilotFrame.comb(PLAIN)
    crowd = [at(0.3 + k / 50, 0, np.exp(1j * k * k)) for k in range(8)]
    with pytest.warns(UserWarning, match="this rate is rough"):
        rates = estimated(link, crowd, frame)
    perfect = achievable_rate(link, crowd, snr_db=15, symbols=frame)
    assert perfect - 0.4 < rates[0] < perfect


def test_a_parameter_that_matters_and_cannot_be_seen_leaves_no_rate():
    """One tone says nothing of the delay, which turns every other."""
    link, frame = Link(PLAIN, CyclicChannel()), PilotFrame.superimposed(PLAIN)
    with pytest.warns(UserWarning, match="this rate is rough"):
        assert (estimated(link, at(1.3, 0), frame) < 0.1).all()


def test_refusals():
    with pytest.raises(ValueError, match="csi='estimated' needs pilots"):
        estimated(Link(PLAIN), THREE, None)
    with pytest.raises(ValueError, match="csi='blind' is unknown"):
        achievable_rate(Link(PLAIN), THREE, snr_db=0, csi="blind")
    with pytest.raises(ValueError, match="known holds 'speed'"):
        achievable_rate(Link(PLAIN), THREE, snr_db=0, known="speed")
    with pytest.raises(ValueError, match=r"those of FBMC.* are real"):
        estimated(Link(FBMC(n_subcarriers=8, n_symbols=4, sample_rate=1e6)), Target(0), None)


@pytest.mark.parametrize("receiver", ["optimal", "lmmse"])
def test_the_error_of_a_superimposed_pilots_echo_is_noise(receiver):
    """A strong pilot on a data symbol of a flat channel. Its echo's error is as large as the noise."""
    link = Link(OFDM(n_subcarriers=2, sample_rate=1e6), CyclicChannel())
    frame = PilotFrame([3, 0], [0.2, 0.2], source=Gaussian())
    options = {"snr_db": 20, "symbols": frame, "known": ["delay", "doppler"]}
    bound = crb(link, Target(0), data="unknown", **options)
    noise = 0.01 + (bound.amplitude_std**2 + bound.phase_std**2) * (abs(frame.pilots) ** 2 + frame.data_power)
    rate = achievable_rate(link, Target(0), csi="estimated", receiver=receiver, **options)
    assert rate == close(np.log2(1 + frame.data_power / noise).mean(), 1e-6)


def test_the_operator_of_large_frames_holds_the_error_of_the_pilots_and_of_the_data():
    link, frame = Link(TWO), PilotFrame.superimposed(TWO, pilot_share=0.6)
    model = model_of(link)
    positions, gains = model.units.locate([at(1.3, 0.2, 1, TWO)])
    data, errors = DataOperator(model, positions, gains, frame.data_power), complex_normal(rng(), (2, 1, 3))
    operator = WithErrors(data, frame.pilots[None], errors, signal=0)
    columns = operator.apply(np.eye(len(operator.used), dtype=complex)).T
    slopes = [data.forward(np.eye(16, dtype=complex), error[None]).T for error in errors]
    second_moment = np.outer(frame.pilots, frame.pilots.conj()) + np.diag(frame.data_power)
    wanted = sum(slope @ second_moment @ slope.conj().T for slope in slopes)
    assert columns @ columns.conj().T == pytest.approx(wanted)
    assert operator.adjoint(np.eye(16, dtype=complex)) == pytest.approx(columns.conj())
