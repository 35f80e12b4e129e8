import attrs
import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import minimize

from bounds import crb
from estimators import AmbiguityWarning, MaximumLikelihood, PilotAidedML, SearchWindow, UnsuitableLinkError
from estimators._ml import pilot_aided, probed
from estimators._ml.dense import Dense
from scenarios import MonteCarlo, UniformTargets
from waveforms import (
    AFDM,
    OFDM,
    OTFS,
    PSK,
    QAM,
    BandLimitedChannel,
    Channel,
    ChirpChannel,
    CyclicChannel,
    Gaussian,
    LinearArray,
    Link,
    PilotFrame,
    Target,
)

import dense
from common import GRID, Hadamard, ResponseOnly, at, rng, study, window

# One sample is a second over N, and one subcarrier spacing is a hertz.
SMALL = {"n_subcarriers": 32, "sample_rate": 32.0, "prefix_length": 2}
CHIRPS = AFDM.from_wraps(3, **SMALL)
TONES = OFDM(**SMALL)
NEAR = SearchWindow((0, 2 / 32), (-1.3, 1.3))
CYCLIC = CyclicChannel()
EMBEDDED = PilotFrame.embedded(CHIRPS, guard=8)
COMB = PilotFrame.comb(TONES)
SCENE = [Target(0.4 / 32, 0.9, 1, angle=0.3), Target(1.6 / 32, -0.7, 0.6j, angle=-0.2)]
ARRAY_WINDOW = attrs.evolve(NEAR, angle=(-1, 1))
FEW = settings(max_examples=3, phases=[Phase.generate])  # shrinking a failure would take minutes


def fit(link, frame, y, noise_power, box=NEAR, **options):
    return PilotAidedML(box, frame=frame, noise_power=noise_power, **options).estimate(link, y, frame.pilots)


def received(link, frame, targets, snr_db, count=None, seed=0):
    x = link.random_symbols(rng(seed), count, frame)
    return link.receive(x, targets, snr_db=snr_db, rng=rng(seed + 1)), x


def cost(parameters, link, frame, y, noise_power):
    """−log-likelihood from the covariance itself. Each target is Re gain, Im gain, d, v and the angle."""
    channel = sum(
        (a + 1j * b) * dense.array_matrix(link, d, v, angle)
        for a, b, d, v, angle in parameters.reshape(-1, 5)
    )
    covariance = channel * frame.data_power @ channel.conj().T + noise_power * np.eye(len(channel))
    residual = y.ravel() - channel @ frame.pilots
    return np.vdot(residual, np.linalg.solve(covariance, residual)).real + np.linalg.slogdet(covariance)[1]


@pytest.mark.parametrize(
    ("link", "frame", "count"),
    [
        (Link(CHIRPS, CYCLIC), EMBEDDED, 1),
        (Link(CHIRPS, CYCLIC), PilotFrame.superimposed(CHIRPS, pilot_share=0.5), 2),
        (Link(TONES), COMB, 1),
        (Link(TONES), PilotFrame(COMB.pilots, np.linspace(0, 2, 32)), 2),
        (Link(CHIRPS, ChirpChannel()), EMBEDDED, 1),
        (Link(TONES, CYCLIC, rx_array=LinearArray(2)), COMB, 1),
        (Link(CHIRPS, rx_array=LinearArray(2)), EMBEDDED, 2),
    ],
)
def test_it_finds_the_maximum_of_the_dense_likelihood(link, frame, count):
    y, _ = received(link, frame, SCENE[:count], 17)
    estimate = fit(link, frame, y, 0.02, ARRAY_WINDOW if link.rx_array else NEAR, n_targets=count)
    angle = 0 * estimate.delay if estimate.angle is None else estimate.angle
    point = np.column_stack(
        [estimate.gain.real, estimate.gain.imag, estimate.delay * 32, estimate.doppler, angle]
    ).ravel()
    truth = np.ravel([(t.gain.real, t.gain.imag, t.delay * 32, t.doppler, t.angle) for t in SCENE[:count]])
    best = minimize(cost, truth, (link, frame, y, 0.02), options={"gtol": 0.1})
    assert cost(point, link, frame, y, 0.02) < best.fun + 0.02
    assert estimate.converged.all() and not estimate.at_edge.any()


@attrs.frozen
class Tilted(Channel):
    """A user's channel that is far from unitary."""

    def response(self, waveform, symbols, delay, doppler):
        return CYCLIC.response(waveform, symbols, delay, doppler) * np.linspace(0.3, 2, symbols.shape[-1])


@attrs.frozen
class Causal(ResponseOnly):
    def response(self, waveform, symbols, delay, doppler):
        if delay.min() < 0:
            raise ValueError("no negative delays")
        return super().response(waveform, symbols, delay, doppler)

    def delay_range(self, waveform):
        return 0, waveform.prefix_length


GRID4 = {**SMALL, "n_subcarriers": 16, "sample_rate": 16.0, "n_symbols": 4}
SLOW = SearchWindow((0, 2 / 16), (-0.3, 0.3))
CASES = [
    (Link(TONES, Tilted()), COMB, NEAR),
    (Link(CHIRPS, Causal()), EMBEDDED, NEAR),
    (Link(CHIRPS, ChirpChannel.lyu_shi()), EMBEDDED, NEAR),
    (Link(TONES, CYCLIC), PilotFrame.comb(TONES, pilot_share=0.005), NEAR),
    (Link(Hadamard(**SMALL), BandLimitedChannel(0.25)), PilotFrame.comb(TONES, spacing=2), NEAR),
    (Link(OTFS(**GRID4), CYCLIC), PilotFrame.embedded(OTFS(**GRID4)), SLOW),
    (Link(OFDM(**GRID4), CyclicChannel(ici=False)), PilotFrame.comb(OFDM(**GRID4), stagger=True), SLOW),
    (Link(OFDM(**GRID4), CYCLIC), PilotFrame.block(OFDM(**GRID4), symbols=(0, 3)), SLOW),
]


@pytest.mark.parametrize(("link", "frame", "box"), CASES)
@FEW
@given(st.floats(0, 1), st.floats(0, 1), st.sampled_from([1j, 1e-40, -3e30]))
def test_the_target_comes_back_without_noise(link, frame, box, along, across, gain):
    target = Target(along * box.delay[1], (2 * across - 1) * box.doppler[1], gain)
    estimate = fit(link, frame, received(link, frame, target, 200)[0], 1e-7 * abs(gain) ** 2, box)
    assert estimate.delay * link.waveform.sample_rate == pytest.approx(2 * along, abs=1e-3)
    assert (estimate.doppler, estimate.gain / gain) == pytest.approx((target.doppler, 1), abs=3e-3)


@pytest.mark.parametrize(("link", "frame", "box"), [CASES[5], CASES[7], (Link(TONES, CYCLIC), COMB, NEAR)])
@FEW
@given(st.floats(0.1, 0.7), st.floats(-1, 1), st.floats(0.1, 1), st.integers(0, 99))
def test_close_and_unequal_targets_come_back(link, frame, box, along, across, weaker, seed):
    delays = np.array([along, along + 0.25]) * box.delay[1]
    dopplers = np.array([0.9, 0.5]) * across * box.doppler[1]
    targets = list(map(Target, delays, dopplers, [1, 0.9 * weaker * np.exp(1j * seed)]))
    estimate = fit(link, frame, received(link, frame, targets, 200, seed=seed)[0], 1e-7, box, n_targets=2)
    assert_allclose(
        [estimate.delay / box.delay[1], estimate.doppler], [delays / box.delay[1], dopplers], atol=5e-3
    )


@pytest.mark.parametrize("link", [Link(TONES, ResponseOnly()), Link(TONES, CYCLIC, rx_array=LinearArray(3))])
def test_a_unitary_channel_needs_no_matrix_and_gives_the_same(link, monkeypatch):
    y = received(link, COMB, SCENE[0], 10, 8)[0]
    box = ARRAY_WINDOW if link.rx_array else NEAR
    with monkeypatch.context() as patch:
        patch.setattr(pilot_aided, "Dense", None)
        fast = fit(link, COMB, y, 0.1, box)
    monkeypatch.setattr(pilot_aided.Unitary, "probe", lambda *_: None)
    slow = fit(link, COMB, y, 0.1, box)
    assert_allclose(
        [fast.delay * 32, fast.doppler, fast.gain], [slow.delay * 32, slow.doppler, slow.gain], atol=0.01
    )


def test_a_sparse_array_keeps_its_main_lobe():
    link = Link(CHIRPS, CYCLIC, rx_array=LinearArray.from_positions([0, 0.5, 5, 5.5]))
    frame = PilotFrame.superimposed(CHIRPS, pilot_share=0.5)
    angles = np.linspace(-0.3, 0.3, 15)
    y = [received(link, frame, attrs.evolve(SCENE[0], angle=angle), 30)[0] for angle in angles]
    assert_allclose(fit(link, frame, y, 1e-3, attrs.evolve(NEAR, angle=(-0.4, 0.4))).angle, angles, atol=2e-3)


AFDM5 = AFDM.from_wraps(5, **GRID)
PLAIN = OFDM(**GRID)
TABLE = {
    "embedded": (AFDM5, lambda source: PilotFrame.embedded(AFDM5, guard=14, pilot_share=0.25, source=source)),
    "superimposed": (AFDM5, lambda source: PilotFrame.superimposed(AFDM5, source=source)),
    "comb": (PLAIN, lambda source: PilotFrame.comb(PLAIN, source=source)),
}
WIDE = window((0, 4), (-1.9, 1.9))


@pytest.mark.parametrize("name", TABLE)
@pytest.mark.parametrize("decisions", [False, True])
def test_one_target_is_on_its_bound(name, decisions):
    link = Link(TABLE[name][0], CYCLIC)
    frame = TABLE[name][1](PSK(4) if decisions else Gaussian())
    target = at(1.31, -1.2)
    estimate = fit(link, frame, received(link, frame, target, 20, 250)[0], 0.01, WIDE, decisions=decisions)
    bound = crb(link, target, snr_db=20, symbols=frame, data="known" if decisions else "unknown")
    errors = (
        (estimate.delay - target.delay) / bound.delay_std,
        (estimate.doppler - target.doppler) / bound.doppler_std,
    )
    assert_allclose(np.sqrt(np.mean(np.square(errors), axis=1)), 1, atol=0.15)


@pytest.mark.parametrize("name", TABLE)
def test_three_targets_are_all_found_with_errors_of_the_bounds_size(name):
    link = Link(TABLE[name][0], CYCLIC)
    frame = TABLE[name][1](Gaussian())
    targets = [at(0.4, 1.3), at(1.31, -1.2, 0.7j), at(1.9, 0.4, -0.5)]
    count = 10 if name == "superimposed" else 30
    y, _ = received(link, frame, targets, 20, count)
    estimate = fit(link, frame, y, 0.01, WIDE, n_targets=3)
    bound = crb(link, targets, snr_db=20, symbols=frame, data="unknown")
    order = np.argsort(estimate.delay)
    errors = [
        (
            np.take_along_axis(getattr(estimate, name), order, 1)
            - [getattr(target, name) for target in targets]
        )
        / getattr(bound, f"{name}_std")
        for name in ("delay", "doppler")
    ]
    assert np.abs(errors).max() < 5
    assert -3 < (np.sqrt(np.mean(np.square(errors))) - 1) * np.sqrt(12 * count) < 4  # standard errors


@pytest.mark.parametrize("count", [1, 2])
def test_right_decisions_give_what_known_data_give(count):
    link = Link(TONES)
    frame = PilotFrame.comb(TONES, source=QAM(16))
    y, x = received(link, frame, SCENE[:count], 40, 4)
    estimate = fit(link, frame, y, 1e-4, n_targets=count, decisions=True)
    known = MaximumLikelihood(NEAR, count)
    assert_allclose(estimate.gain, known.estimate(link, y, x).gain, atol=1e-6)


def test_a_frame_of_pilots_alone_is_plain_ml():
    link = Link(CHIRPS)
    frame = PilotFrame.embedded(CHIRPS, guard=8, pilot_share=1)
    y, x = received(link, frame, SCENE[0], 10, 3)
    assert_allclose(fit(link, frame, y, 0.1).delay, MaximumLikelihood(NEAR).estimate(link, y, x).delay)


def test_shapes_edges_known_sides_and_silence():
    link = Link(CHIRPS, CYCLIC)
    y, x = received(link, EMBEDDED, SCENE, 30, 6)
    ml = PilotAidedML(NEAR, frame=EMBEDDED, noise_power=1e-3, n_targets=2)
    estimate = ml.estimate(link, y.reshape(2, 3, -1), EMBEDDED.pilots)
    assert estimate.delay.shape == (2, 3, 2)
    assert_allclose(estimate.doppler[1, 2], ml.estimate(link, y[5], x[5]).doppler, atol=1e-4)
    for link in (Link(CHIRPS, CYCLIC), Link(CHIRPS)):
        y = received(link, EMBEDDED, SCENE[0], 30)[0]
        assert fit(link, EMBEDDED, y, 1e-3, attrs.evolve(NEAR, doppler=(-1, 0.7))).at_edge
        estimate = fit(link, EMBEDDED, y, 1e-3, attrs.evolve(NEAR, doppler=(0.9, 0.9)))
        assert (estimate.doppler, estimate.delay * 32, estimate.at_edge) == (
            0.9,
            pytest.approx(0.4, abs=0.02),
            False,
        )
        silent = fit(link, EMBEDDED, np.zeros(32, int), 1e-3)
        assert not fit(link, EMBEDDED, y, 30).converged
        assert not silent.converged and np.isfinite(silent.delay)


def test_a_study_supplies_what_was_left_out():
    link = Link(CHIRPS, CYCLIC)
    estimator = PilotAidedML(NEAR)
    options = {"targets": SCENE[0], "symbols": EMBEDDED, "snr_db": [15, 30], "trials": 200}
    assert_allclose(study(link, estimator, data="unknown", **options).run().column("ratio"), 1, atol=0.2)
    complete = PilotAidedML(NEAR, frame=EMBEDDED, noise_power=0.5)
    assert complete.with_frame(COMB).with_noise_power(1) == complete


def test_it_warns_of_a_window_wider_than_the_pilots_resolve():
    link = Link(TONES, CYCLIC)
    with pytest.warns(AmbiguityWarning):
        fit(link, COMB, COMB.pilots, 0.1, attrs.evolve(NEAR, doppler=(-2.5, 2.5)))


@pytest.mark.parametrize(
    ("options", "symbols", "error", "message"),
    [
        ({"frame": None}, COMB.pilots, UnsuitableLinkError, "frame=None"),
        ({"noise_power": "known"}, COMB.pilots, ValueError, "noise_power='known' works only"),
        ({"frame": PSK(4)}, COMB.pilots, UnsuitableLinkError, "states no pilots"),
        ({}, 2 * COMB.pilots, UnsuitableLinkError, "does not hold the pilots"),
        ({"frame": PilotFrame.superimposed(TONES)}, np.eye(32)[1], UnsuitableLinkError, "does not hold"),
        (
            {"frame": PilotFrame.comb(TONES, source=Gaussian()), "decisions": True},
            COMB.pilots,
            UnsuitableLinkError,
            "needs data from a constellation",
        ),
    ],
)
def test_refusals(options, symbols, error, message):
    estimator = PilotAidedML(NEAR, **{"frame": COMB, "noise_power": 1, **options})
    with pytest.raises(error, match=message):
        estimator.estimate(Link(TONES), np.ones(32), symbols)


def test_it_refuses_streams_and_large_matrices_at_once():
    mimo = Link(TONES, tx_array=LinearArray(2))
    with pytest.raises(UnsuitableLinkError, match="needs one stream"):
        PilotAidedML(ARRAY_WINDOW, frame=COMB, noise_power=1).estimate(mimo, np.ones(32), np.ones((2, 32)))
    long = OFDM(**{**GRID, "n_subcarriers": 1024, "n_symbols": 14})
    frame = PilotFrame.comb(long)
    with pytest.raises(ValueError, match=r"symbols that the channel mixes × 14336 .* past the limit"):
        fit(
            Link(long, ResponseOnly(BandLimitedChannel())),
            frame,
            frame.pilots,
            1,
            window((0, 4), (-0.1, 0.1), long),
        )


@pytest.mark.parametrize(("weak", "decisions"), [(0.6, False), (0.04, False), (0.6, True)])
def test_without_matrices_it_finds_what_the_exact_likelihood_does(weak, decisions, monkeypatch):
    """The weak target is far under the data that leak onto the pilots."""
    tones = attrs.evolve(TONES, n_symbols=8)
    link = Link(tones, CYCLIC)
    frame = PilotFrame.comb(tones, source=QAM(16) if decisions else Gaussian())
    scene = [Target(0.4 / 32, 0.3), Target(1.6 / 32, -0.2, weak * 1j)]
    box = SearchWindow((0, 2 / 32), (-0.4, 0.4))
    (y, _) = received(link, frame, scene, 30, 2)
    exact = fit(link, frame, y, 1e-3, box, n_targets=2, decisions=decisions)
    monkeypatch.setattr("estimators._ml.dense.MAX_ENTRIES", 0)
    estimate = fit(link, frame, y, 1e-3, box, n_targets=2, decisions=decisions)
    bound = crb(link, scene, snr_db=30, symbols=frame, data="known" if decisions else "unknown")
    assert estimate.converged.all()
    assert (abs(estimate.delay - exact.delay) < bound.delay_std).all()
    assert (abs(estimate.doppler - exact.doppler) < bound.doppler_std).all()


BINS = OTFS(**SMALL | {"n_symbols": 8})
GUARDED = PilotFrame.embedded(BINS, guard=(2, 6))
LONG_CHIRPS = AFDM.from_wraps(3, n_subcarriers=256, sample_rate=256.0, prefix_length=2)


@pytest.fixture
def slow_matrices(monkeypatch):
    """Treat the matrices of any frame as slow."""
    monkeypatch.setattr(probed, "_USUAL_STEPS", 0)
    monkeypatch.setattr(probed, "_SOLVES", 1e-3)


@pytest.mark.parametrize("snr_db", [5, 30])
@pytest.mark.parametrize(
    ("waveform", "frame", "doppler"),
    [(BINS, GUARDED, 0.2), (LONG_CHIRPS, PilotFrame.embedded(LONG_CHIRPS, guard=24), 1.2)],
)
def test_probes_raise_the_rmse_by_under_two_percent(waveform, frame, doppler, snr_db, request, monkeypatch):
    """The same frames go both ways, so the difference of the estimates is the error that the probes add."""
    link = Link(waveform)
    scene = [at(0.4, 0.6 * doppler, 1, waveform), at(1.7, -0.7 * doppler, 0.7j, waveform)]
    box = window((0, 2), (-doppler, doppler), waveform)
    y, _ = received(link, frame, scene, snr_db, 4)
    exact = fit(link, frame, y, 10 ** (-snr_db / 10), box, n_targets=2)
    request.getfixturevalue("slow_matrices")
    monkeypatch.setattr(Dense, "derivatives", None)
    quick = fit(link, frame, y, 10 ** (-snr_db / 10), box, n_targets=2)
    bound = crb(link, scene, snr_db=snr_db, symbols=frame, data="unknown")
    added = [
        (quick.delay - exact.delay) / bound.delay_std,
        (quick.doppler - exact.doppler) / bound.doppler_std,
    ]
    assert np.sqrt(1 + np.mean(np.square(added), axis=1)).max() < 1.02


@pytest.mark.parametrize(("weak", "solves"), [(0.02, 1e-3), (0.7, 1e9)])
def test_doubtful_frames_and_slow_solves_go_back_to_matrices(weak, solves, monkeypatch):
    link = Link(BINS)
    box = SearchWindow((0, 2 / 32), (-0.2, 0.2))
    y, _ = received(link, GUARDED, [Target(0.4 / 32, 0.1), Target(1.7 / 32, -0.1, weak)], 25)
    exact = fit(link, GUARDED, y, 3e-3, box, n_targets=2)
    monkeypatch.setattr(probed, "_USUAL_STEPS", 0)
    monkeypatch.setattr(probed, "_SOLVES", solves)
    assert_allclose(fit(link, GUARDED, y, 3e-3, box, n_targets=2).gain, exact.gain, rtol=1e-12)


def test_a_fit_that_uses_up_the_pilots_is_not_taken_on_trust():
    link = Link(OFDM(n_subcarriers=16, sample_rate=16.0, prefix_length=2))
    reach = SearchWindow((0, 2 / 16), (-1, 1))
    entries = MonteCarlo(
        links={"comb": link},
        estimators={"ML": PilotAidedML(SearchWindow((0, 3 / 16), (-1.5, 1.5)), n_targets=2)},
        targets=UniformTargets(reach, gains=[1, 0.6], separation=1, resolution=link.resolution),
        symbols=PilotFrame.comb(link.waveform, spacing=4, pilot_share=0.65),
        data="unknown",
        snr_db=20,
        trials=24,
    )._cases({})
    assert next(entries).job.run(0, 24).arrays["missed"].sum() <= 1
