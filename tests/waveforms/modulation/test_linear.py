"""Linear waveforms against dense matrices, closed forms and published values."""

import attrs
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from bounds import achievable_rate, crb, fisher_information, ziv_zakai
from estimators import (
    MUSIC,
    CellAveragingCFAR,
    CombPeriodogram,
    Detector,
    MatchedFilter,
    MatchingPursuit,
    MaximumLikelihood,
    Periodogram,
    PilotAidedML,
    PilotPeak,
    PilotThreshold,
    SearchWindow,
    UnsuitableLinkError,
    check_estimator,
)
from scenarios import Multipath, Scenario, bit_error_rate, tradeoff
from waveforms import (
    AFDM,
    FBMC,
    GFDM,
    OFDM,
    OTFS,
    PSK,
    QAM,
    Allocation,
    Channel,
    ChirpChannel,
    ConformanceError,
    CyclicChannel,
    DFTSpreadOFDM,
    Impairment,
    LinearArray,
    LinearChirp,
    LinearWaveform,
    Link,
    PilotFrame,
    PulseShaped,
    SingleCarrier,
    Target,
    ambiguity_function,
    check_channel,
    check_waveform,
    papr,
    spectrum,
)

from common import close, label, rng, study

GRID = {"n_subcarriers": 8, "n_symbols": 3, "sample_rate": 1e6}


@attrs.frozen
class Dense(LinearWaveform):
    """A random matrix of any height."""

    length: int = 31

    def transmit(self, grid):
        matrix = rng(self.length).normal(size=(self.frame_size, self.length, 2)) @ [1, 1j]
        return grid.reshape(*grid.shape[:-2], -1) @ matrix / np.sqrt(2 * self.length)


@attrs.frozen
class ZeroPadded(LinearWaveform):
    def transmit(self, grid):
        blocks = np.fft.ifft(grid, norm="ortho")
        padded = np.concatenate([blocks, 0 * blocks[..., : self.prefix_length]], axis=-1)
        return padded.reshape(*grid.shape[:-2], -1)


SHAPED = PulseShaped(AFDM.from_wraps(3, **GRID, prefix_length=2), 3, rolloff=0.5)
FAMILY = [
    Dense(**GRID),
    Dense(**GRID, length=19),
    Dense(**GRID, length=24),
    ZeroPadded(**GRID, prefix_length=3),
    GFDM(**GRID, prefix_length=2),
    GFDM(**GRID | {"n_symbols": 4}),
    SHAPED,
    PulseShaped(OTFS(**GRID, prefix_length=3, prefix_per="frame"), 2, pulse=[0.5, 0.7j, 0.5, 0.1]),
    PulseShaped(GFDM(**GRID), 2),
]
OQAM = FBMC(**GRID | {"n_symbols": 6}, prefix_length=2)
SCENE = [Target(1.31e-6, 9e3), Target(2.9e-6, -2e4, 0.7j)]
WINDOW = SearchWindow((0, 3.5e-6), (-3e4, 3e4), angle=(-0.8, 0.8))


def matrix(waveform, targets):
    t = np.arange(waveform.n_samples)[:, None] / waveform.sample_rate
    channel = sum(
        target.gain
        * np.exp(2j * np.pi * target.doppler * t)
        * np.sinc((t - t.T - target.delay) * waveform.sample_rate)
        for target in targets
    )
    return channel @ waveform.modulate(np.eye(waveform.frame_size)).T


def slopes(waveform):
    """∂H by amplitude, phase, delay and Doppler of target target."""
    for target in SCENE:
        yield from (matrix(waveform, [target]) * factor for factor in (1 / abs(target.gain), 1j))
        for name, step in (("delay", 1e-11), ("doppler", 0.1)):
            ends = (
                matrix(waveform, [attrs.evolve(target, **{name: getattr(target, name) + k * step})])
                for k in (1, -1)
            )
            yield np.subtract(*ends) / (2 * step)


def assert_same_information(information, wanted):
    scale = np.sqrt(np.outer(np.diag(wanted), np.diag(wanted)))
    assert_allclose(information.matrix / scale, wanted / scale, atol=1e-6)


@pytest.mark.parametrize("waveform", [*FAMILY, OQAM], ids=label)
def test_echoes_and_the_averaged_bound_equal_the_dense_ones(waveform):
    link = Link(waveform)
    check_waveform(waveform)
    check_channel(link.channel, waveform)
    assert_allclose(link.matrix(SCENE), matrix(waveform, SCENE), atol=1e-10)
    rows = np.reshape(list(slopes(waveform)), (8, -1))
    assert_same_information(fisher_information(link, SCENE, snr_db=10), 20 * (rows.conj() @ rows.T).real)


@pytest.mark.parametrize("waveform", FAMILY, ids=label)
def test_the_unknown_data_bound_and_the_rates_equal_the_dense_ones(waveform):
    link = Link(waveform)
    frame = PilotFrame.comb(waveform)
    channel = matrix(waveform, SCENE)
    weighted = np.linalg.inv((channel * frame.data_power) @ channel.conj().T + 0.1 * np.eye(len(channel)))
    means = np.array([slope @ frame.pilots for slope in slopes(waveform)])
    halves = [(slope * frame.data_power) @ channel.conj().T for slope in slopes(waveform)]
    turns = [weighted @ (half + half.conj().T) for half in halves]
    wanted = 2 * (means.conj() @ weighted @ means.T).real + np.einsum("iab,jba->ij", turns, turns).real
    options = {"snr_db": 10, "symbols": frame}
    assert_same_information(fisher_information(link, SCENE, data="unknown", **options), wanted)
    carrying = (channel * np.sqrt(frame.data_power))[:, frame.data_power > 0]
    inner = np.eye(carrying.shape[1]) + 10 * carrying.conj().T @ carrying
    nats = np.linalg.slogdet(inner)[1], -np.log(np.diag(np.linalg.inv(inner)).real).sum()
    rates = [achievable_rate(link, SCENE, receiver=receiver, **options) for receiver in ("optimal", "lmmse")]
    assert_allclose(rates, np.divide(nats, np.log(2) * len(channel)), 1e-9)


@pytest.mark.parametrize(("rolloff", "wanted"), [(0.25, 0.015144), (0.5, 0.014420), (1, 0.012305)])
@pytest.mark.parametrize("oversampling", [2, 5])
def test_root_raised_cosines_have_their_closed_form_at_any_delay(rolloff, wanted, oversampling):
    shaped = PulseShaped(SingleCarrier(n_subcarriers=64, sample_rate=1), oversampling, rolloff=rolloff)
    assert_allclose([crb(Link(shaped), Target(d), snr_db=10).delay_std for d in (0, 0.37, 2.5)], wanted, 1e-3)
    assert Link(shaped).resolution[0] == close(1, 1e-12)


def test_zero_padded_ofdm_keeps_the_echos_tail():
    link = Link(ZeroPadded(n_subcarriers=64, prefix_length=16, sample_rate=1e6))
    bound = crb(link, Target(12.3e-6), snr_db=10)
    figures = bound.delay_std, bound.doppler_std, achievable_rate(link, Target(12.3e-6), snr_db=10)
    assert figures == close((15.4716e-9, 240.722, 2.76172), 5e-6)


def test_gfdm_has_its_known_condition_numbers():
    five, four = (
        np.linalg.cond(GFDM(n_subcarriers=16, n_symbols=m, sample_rate=1).modulate(np.eye(16 * m)))
        for m in (5, 4)
    )
    assert (round(five, 2), four > 1e12) == (1.77, True)


def test_fbmc_is_orthogonal_in_the_real_field_and_its_data_know_it():
    sent = OQAM.modulate(np.eye(48))
    assert_allclose((sent.conj() @ sent.T).real, np.eye(48), atol=1e-3)
    for receiver in ("optimal", "lmmse"):
        rates = [
            achievable_rate(Link(OQAM), Target(0), snr_db=0, receiver=receiver, constellation=alphabet)
            for alphabet in (None, PSK(2))
        ]
        assert_allclose(np.multiply(rates, OQAM.n_samples / 48), [np.log2(3) / 2, 0.72145], 1e-4)
    (row,) = bit_error_rate({"a": Link(OQAM)}, snr_db=0, trials=1000).rows
    assert row.low < 0.07865 < row.high  # Q(√2)
    frame = PilotFrame.comb(OQAM, source=PSK(2))
    for refused in (
        lambda: crb(Link(OQAM), SCENE, snr_db=0, symbols=frame, data="unknown"),
        lambda: PilotAidedML(WINDOW, frame=frame, noise_power=1).estimate(Link(OQAM), sent[0], frame.pilots),
        lambda: bit_error_rate({"a": Link(OQAM)}, snr_db=0, trials=2, symbols=QAM(16)),
        lambda: achievable_rate(Link(OQAM), SCENE, snr_db=0, constellation=QAM(16)),
    ):
        with pytest.raises(ValueError, match="real"):
            refused()


@given(
    st.sampled_from([*FAMILY, OQAM]), st.floats(0, 3.5), st.floats(-3, 3), st.sampled_from([None, "rx", "tx"])
)
def test_ml_gives_any_target_back(waveform, delay, doppler, side):
    link = Link(waveform, **{f"{side}_array": LinearArray(2)} if side else {})
    x = link.random_symbols(rng(), 2)
    target = Target(delay * 1e-6, doppler * 1e4, 2j, angle=0.3)
    estimate = MaximumLikelihood(WINDOW).estimate(link, link.echo(x, target), x)
    assert_allclose(
        [estimate.delay * 1e6, estimate.doppler / 1e4, estimate.gain],
        [[delay] * 2, [doppler] * 2, [2j] * 2],
        atol=1e-4,
    )


@pytest.mark.parametrize(
    "waveform", [Dense(**GRID), Dense(**GRID, length=24), GFDM(**GRID), SHAPED], ids=label
)
@pytest.mark.parametrize("array", [None, LinearArray(2)])
def test_pilot_aided_ml_is_near_its_bound(waveform, array):
    link = Link(waveform, rx_array=array)
    frame = PilotFrame.comb(waveform, spacing=2)
    results = study(
        link, PilotAidedML(WINDOW), targets=SCENE[0], symbols=frame, data="unknown", snr_db=25, trials=40
    ).run()
    assert_allclose(results.column("ratio"), 1, atol=0.35)


@pytest.mark.parametrize("size", [(16, 1), (64, 40)])
def test_a_curve_is_on_its_bound_and_equals_single_estimates(size):
    link = Link(PulseShaped(OFDM(n_subcarriers=size[0], n_symbols=size[1], prefix_length=3, sample_rate=1e6)))
    box = SearchWindow((0, 3e-6), (-9e3 / size[1] ** 0.5, 9e3 / size[1] ** 0.5))
    trials = 400 // size[1]

    class Singly(MaximumLikelihood):
        def estimate(self, *arguments):
            return MaximumLikelihood.estimate(self, *arguments)

    estimators = {"curve": MaximumLikelihood(box), "singly": Singly(box)}
    results = study(
        link, estimators=estimators, targets=Target(1.31e-6, 500), snr_db=[10, 30, 50, 70], trials=trials
    ).run()
    for curve, singly in zip(*(results.select(estimator=name).rows for name in estimators), strict=True):
        assert np.abs(curve.errors - singly.errors).max() < 0.05 * curve.frame_crb
        assert curve.ratio == pytest.approx(1, abs=2.5 / trials**0.5)


def test_the_baselines_work_or_say_why_not():
    link = Link(SHAPED)
    frame = PilotFrame.embedded(SHAPED, max_delay=0)
    assert frame == PilotFrame.embedded(SHAPED.waveform, max_delay=0)
    check_estimator(MatchedFilter(WINDOW, oversampling=4), link, WINDOW, tolerance=0.3)
    check_estimator(MatchingPursuit(WINDOW, oversampling=4), link, WINDOW, tolerance=0.3)
    check_estimator(Detector(WINDOW), link, WINDOW)
    check_estimator(MUSIC(WINDOW), Link(SHAPED, rx_array=LinearArray(3), tx_array=LinearArray(2)), WINDOW)
    y = link.echo(frame.pilots, SCENE[0])
    for kind in (Periodogram, CombPeriodogram, PilotPeak, PilotThreshold):
        with pytest.raises(UnsuitableLinkError, match="pulse-shaped AFDM"):
            kind(WINDOW).estimate(link, y, frame.pilots)
    assert ziv_zakai(link, WINDOW, snr_db=30).delay_std == close(
        crb(link, SCENE[0], snr_db=30).delay_std, 0.15
    )
    assert tradeoff({"a": link}, SCENE, snr_db=10, symbols=frame, pilot_shares=0.3).rows[0].lmmse_rate > 0


@pytest.mark.parametrize("kind", [Detector, CellAveragingCFAR])
def test_cells_follow_the_band_so_a_hit_is_no_false_alarm(kind):
    plain = OFDM(n_subcarriers=32, n_symbols=8, prefix_length=4, sample_rate=32e3)
    links = {
        "shaped": Link(PulseShaped(plain, 8)),
        "nulls": Link(OFDM(n_subcarriers=256, n_symbols=8, prefix_length=32, sample_rate=256e3)),
    }
    detector = kind(SearchWindow((0, 125e-6), (-200, 200)), false_alarm=1e-3)
    for name, snr_db, symbols in [("shaped", -10, None), ("nulls", -19, Allocation(nulls=range(16, 240)))][
        : 1 + (kind is Detector)
    ]:
        row = (
            study(links[name], detector, targets=Target(62.5e-6), snr_db=snr_db, symbols=symbols, trials=150)
            .run()
            .rows[0]
        )
        assert (row.detection_rate > 0.85, row.false_alarm_rate < 0.02) == (True, True)


@pytest.mark.parametrize(
    ("waveform", "wanted"),
    [
        (DFTSpreadOFDM(n_subcarriers=64, sample_rate=1, subcarriers=16), (4, 1 / 64)),
        (LinearChirp(n_subcarriers=512, sample_rate=1, bandwidth=0.5), (2, 1 / 512)),
        (ZeroPadded(n_subcarriers=64, prefix_length=64, sample_rate=1), (1, 1 / 64)),
    ],
    ids=label,
)
def test_the_resolution_is_the_signals(waveform, wanted):
    assert Link(waveform).resolution == close(wanted, 0.03)


def test_papr_spectrum_and_ambiguity():
    plain = OFDM(n_subcarriers=64, sample_rate=1e6)
    x = plain.random_symbols(rng(), 200)
    shaped = PulseShaped(plain, rolloff=0.5)
    padded = ZeroPadded(n_subcarriers=64, prefix_length=32, sample_rate=1e6)
    assert_allclose(
        papr(padded, symbols=x, oversampling=1), papr(plain, symbols=x, oversampling=1), atol=1e-9
    )
    sent = abs(shaped.modulate(x)) ** 2
    wanted = 10 * np.log10(sent.max(axis=1) / (sent.sum(axis=1) / 256))  # 64 symbols of 4 samples
    assert_allclose(papr(shaped, symbols=x, oversampling=1), wanted, atol=0.05)
    hertz, density = spectrum(shaped, n_frames=2000)
    assert_allclose(
        np.interp([0.5e6, 0.8e6], hertz, density) / density[abs(hertz) < 2e5].mean(), [0.5, 0], atol=0.03
    )
    assert ambiguity_function(Link(shaped)).resolution("delay") == close(0.83e-6, 0.03)  # of a raised cosine


def test_fading_impairments_and_a_users_channel():
    class Plain(Channel):
        def response(self, waveform, symbols, delay, doppler):
            t = np.arange(waveform.n_samples)
            delayed = np.einsum(
                "ftk,fk->ft", np.sinc(t[:, None] - t - delay[:, None, None]), waveform.modulate(symbols)
            )
            return waveform.demodulate(
                delayed * np.exp(2j * np.pi * doppler[:, None] * t / waveform.n_subcarriers)
            )

    class Nothing(Impairment):
        at_receiver = True

        def apply(self, samples, waveform, rng):
            return samples

    assert crb(Link(SHAPED, Plain()), SCENE, snr_db=0).doppler_std == close(
        crb(Link(SHAPED), SCENE, snr_db=0).doppler_std, 1e-6
    )
    x = SHAPED.random_symbols(rng(), 2)
    ideal, impaired = (
        Link(SHAPED, impairments=stages).receive(x, SCENE, snr_db=0, rng=rng()) for stages in ([], Nothing())
    )
    assert_allclose(impaired, ideal, atol=1e-10)
    with pytest.raises(ValueError, match="propagate method"):
        Link(SHAPED, Plain(), impairments=Nothing()).receive(x, SCENE, snr_db=0, rng=rng())
    link = Link(PulseShaped(OFDM(n_subcarriers=4, sample_rate=1e6), 2, rolloff=1))
    (row,) = bit_error_rate({"a": link}, Multipath([0]), snr_db=10, trials=5000).rows
    assert row.low < (1 - np.sqrt(5 / 6)) / 2 < row.high


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Link(SHAPED, CyclicChannel()), "no cyclic blocks"),
        (lambda: Link(GFDM(**GRID), ChirpChannel()), "not of the DAFT family"),
        (lambda: PulseShaped(OFDM(**GRID), 2.5), "oversampling=2.5 is not whole"),
        (lambda: PulseShaped(OFDM(**GRID), 1), "would alias"),
        (lambda: PulseShaped(OFDM(**GRID), rolloff=0.1, pulse=[1]), "not both"),
        (lambda: PulseShaped(OFDM(**GRID), pulse=[0, 0]), "is not a pulse"),
        (lambda: PulseShaped(OFDM(n_subcarriers=2**20, sample_rate=1), 32), "past the limit"),
        (lambda: FBMC(n_subcarriers=7, sample_rate=1), "is odd"),
        (lambda: SHAPED.synthesize(np.ones((3, 8))), "use modulate and adjoint"),
        (
            lambda: MaximumLikelihood(WINDOW).estimate(Link(SHAPED), np.ones(24), np.ones(24)),
            "n_samples = 136",
        ),
        (
            lambda: Link(type("Flat", (LinearWaveform,), {"transmit": lambda _, grid: grid.ravel()})(**GRID)),
            "Flat.transmit returned shape",
        ),
    ],
)
def test_bad_input(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()


def test_a_wrong_adjoint_is_caught():
    class Wrong(GFDM):
        def adjoint(self, samples):
            return GFDM.adjoint(self, samples).conj()

    with pytest.raises(ConformanceError, match=r"Wrong\.adjoint"):
        check_waveform(Wrong(**GRID))


@pytest.mark.filterwarnings("ignore::scenarios.StudyWarning")
def test_scenario_files_shape_pulses_and_resume(tmp_path, no_figures):
    content = {
        "snr_db": 20,
        "trials": 5,
        "grid": GRID | {"prefix_length": 2},
        "waveforms": ["gfdm", "fbmc", {"type": "ofdm", "pulse_shaping": {"oversampling": 2}}],
        "symbols": {"type": "constellation", "points": [-3, -1, 1, "3+0j"], "probabilities": [1, 2, 2, 1]},
        "targets": [{"delay_samples": 1.31}],
        "window": {"doppler": [-1e4, 1e4]},
        "sweep": {"pulse_shaping": {"rolloff": [0.2, 1]}},
    }
    results = Scenario(content).run(2, out=tmp_path)
    assert Scenario(content).run(out=tmp_path) == results
    narrow, wide = results.select(link="OFDM, band-limited", parameter="delay").rows
    assert (wide.waveform, wide.averaged_crb < 0.85 * narrow.averaged_crb) == (
        "pulse-shaped OFDM (roll-off 1)",
        True,
    )
