"""A carrier and a Doppler rate in estimators, studies, geometry and scenario files."""

import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose

from bounds import achievable_rate, crb, misspecified_crb, ziv_zakai
from estimators import MUSIC, Detector, MaximumLikelihood, PilotAidedML, SearchWindow
from estimators._core import SnrCurve, estimate_curve
from scenarios import MonteCarlo, Multipath, Results, Scenario, StudyWarning, UniformTargets
from waveforms import (
    AFDM,
    OFDM,
    Clutter,
    CyclicChannel,
    LinearArray,
    Link,
    LinkBudget,
    PilotFrame,
    RadarPair,
    Target,
)
from waveforms._core import complex_normal

from common import close, rng

GRID = {"n_subcarriers": 32, "n_symbols": 4, "prefix_length": 4, "sample_rate": 1.0}
PLAIN = OFDM(**GRID)
CHIRPED = AFDM.from_wraps(3, **GRID)
SPAN = 139


def moving(link, samples, delay=2.31, **options):
    """A target that moves so many `samples` in a frame, and a window around it and the origin."""
    doppler = samples * link.carrier / SPAN
    window = SearchWindow((0, 4), (-0.01, doppler + 0.01), angle=(-0.5, 0.5), doppler_rate=(-1e-3, 1e-3))
    return Target(delay, doppler, **options), window


def study(link, estimator, target, **options):
    options = {"snr_db": 15, "trials": 400} | options
    return MonteCarlo(links={"link": link}, estimators={"it": estimator}, targets=target, **options)


@pytest.mark.parametrize(
    ("waveform", "carrier", "samples"),
    [(PLAIN, 100, 0.01), (CHIRPED, 20, 0.2), (PLAIN, 4, 2), (CHIRPED, 1, 10)],
)
def test_ml_reaches_the_bound_however_far_the_target_moves(waveform, carrier, samples):
    link = Link(waveform, carrier=carrier)
    target, window = moving(link, samples)
    results = study(link, MaximumLikelihood(window), target, snr_db=[0, 50], trials=800).run()
    assert_allclose(results.column("ratio"), 1, atol=0.1)
    assert not results.column("missed").any()


@pytest.mark.parametrize(
    ("parts", "make"),
    [
        ({"accelerating": True}, MaximumLikelihood),
        (
            {"accelerating": True, "rx_array": LinearArray(2), "tx_array": LinearArray(2, spacing=1)},
            MaximumLikelihood,
        ),
        # MUSIC's angles neglect the squint, so its band is a smaller share of the carrier.
        ({"accelerating": True, "rx_array": LinearArray(3), "carrier": 8}, MUSIC),
        ({"accelerating": True, "channel": CyclicChannel(), "rx_array": LinearArray(2)}, MaximumLikelihood),
    ],
)
def test_targets_come_back_with_arrays_and_a_doppler_rate(parts, make):
    link = Link(CHIRPED, **{"carrier": 2} | parts)
    first, window = moving(link, 1.5, angle=0.3, doppler_rate=4e-4)
    targets = [first, Target(0.7, -0.004, 0.6j, angle=-0.4, doppler_rate=-2e-4)]
    x = link.random_symbols(rng())
    estimate = make(window, n_targets=2).estimate(link, link.echo(x, targets), x)
    for name in ("delay", "doppler", "doppler_rate"):
        assert_allclose(getattr(estimate, name), [getattr(target, name) for target in targets], rtol=1e-3)


@pytest.mark.parametrize(
    "parts", [{}, {"accelerating": True}, {"accelerating": True, "channel": CyclicChannel()}]
)
def test_unknown_data_and_clutter(parts):
    link = Link(CHIRPED, carrier=2, **parts)
    target, window = moving(link, 0.8, doppler_rate=3e-4 * link.accelerating)
    frame = PilotFrame.superimposed(CHIRPED, pilot_share=0.5)
    x = link.random_symbols(rng(), source=frame)
    ml = PilotAidedML(window, frame=frame, noise_power=1e-4)
    estimate = ml.estimate(link, link.receive(x, target, snr_db=40, rng=rng(1)), frame.pilots)
    bound = crb(link, target, snr_db=40, symbols=frame, data="unknown")
    assert abs(estimate.delay - target.delay) < 4 * bound.delay_std
    assert abs(estimate.doppler - target.doppler) < 4 * bound.doppler_std

    cluttered = attrs.evolve(link, clutter=Clutter((0, 4), power=1e4))
    estimate = MaximumLikelihood(window).estimate(
        cluttered, cluttered.receive(x, target, snr_db=30, rng=rng(2)), x
    )
    bound = crb(cluttered, target, snr_db=30, symbols=x)
    assert abs(estimate.delay - target.delay) < 4 * bound.delay_std
    assert abs(estimate.doppler - target.doppler) < 4 * bound.doppler_std


def test_the_rate_is_that_of_the_stretched_matrix():
    link = Link(CHIRPED, carrier=1, accelerating=True)
    paths = [moving(link, 3, doppler_rate=2e-4)[0], Target(0.4, -0.01, 0.7j)]
    matrix = link.matrix(paths)
    wanted = np.linalg.slogdet(np.eye(128) + 10 * matrix.conj().T @ matrix)[1] / np.log(2) / CHIRPED.n_samples
    assert achievable_rate(link, paths, snr_db=10) == close(wanted, 1e-6)


def test_a_narrow_band_detector_sees_several_targets_in_one():
    link = Link(PLAIN, carrier=10)
    (target, window) = moving(link, 0.2)
    x = PLAIN.random_symbols(rng(), 5)
    received = link.receive(x, target, snr_db=30, rng=rng(1))
    matched, narrow = (
        Detector(window, false_alarm=1e-3).estimate(receiver, received, x).detected.sum(axis=1)
        for receiver in (link, Link(PLAIN))
    )
    assert matched.tolist() == [1] * 5
    assert narrow.min() > 1


@pytest.mark.parametrize(
    "assumed", [{"carrier": None}, {"accelerating": False}, {"carrier": None, "accelerating": False}]
)
def test_a_receiver_that_assumes_less_follows_the_misspecified_bound(assumed):
    link = Link(CHIRPED, carrier=4, accelerating=True)
    (target, window) = moving(link, 0.3, doppler_rate=5e-5)
    receiver = attrs.evolve(link, **assumed)
    with pytest.warns(StudyWarning):
        results = study(
            link, MaximumLikelihood(window), target, snr_db=40, trials=200, assumed=receiver, bit_errors=True
        ).run()
    rows = [row for row in results.rows if row.parameter]
    assert [row.parameter for row in rows] == ["delay", "doppler", "doppler_rate"][
        : 2 + receiver.accelerating
    ]
    assert_allclose([row.rmse / row.misspecified_rmse for row in rows], 1, atol=0.1)
    assert rows[0].ratio > 2
    bound = misspecified_crb(
        link, target, snr_db=40, assumed=receiver, symbols=CHIRPED.random_symbols(rng(), 200)
    )
    assert np.sqrt(np.mean(bound.delay_rmse**2)) == close(rows[0].rmse, 0.2)
    assert hasattr(bound, "doppler_rate_rmse") == receiver.accelerating


def test_a_doppler_rate_is_never_dropped():
    link = Link(PLAIN)
    window = SearchWindow((0, 4), (0, 0.01), doppler_rate=(0, 1e-4))
    ml = MaximumLikelihood(window)
    target = Target(1, doppler_rate=1e-4)
    for call in (
        lambda: crb(link, target, snr_db=0),
        lambda: ziv_zakai(link, window, snr_db=0),
        lambda: achievable_rate(link, target, snr_db=0),
        lambda: study(link, ml, target).run(),
        lambda: study(link, ml, lambda _: target).run(),
        lambda: study(link, ml, UniformTargets(window)).run(),
    ):
        with pytest.raises(ValueError, match=r"doppler_rate=.* pass Link\(..., accelerating=True\)"):
            call()
    rates = [UniformTargets(window).draw(rng(seed))[0].doppler_rate for seed in range(50)]
    assert np.mean(rates) == close(5e-5, 0.25)
    accelerating = attrs.evolve(link, accelerating=True)
    assert ziv_zakai(accelerating, window, snr_db=-80).doppler_rate_std == close(1e-4 / np.sqrt(12), 0.02)
    fading = Multipath([0, 1.5])
    options = {"snr_db": 10, "tolerance": 0.1}
    tiny = Link(OFDM(n_subcarriers=4, sample_rate=1.0, prefix_length=2))
    assert achievable_rate(attrs.evolve(tiny, accelerating=True), fading, **options) == close(
        achievable_rate(tiny, fading, **options), 1e-9
    )


SONAR = Link(OFDM(n_subcarriers=32, sample_rate=4e3, prefix_length=8), wave_speed=1500)


def test_whoever_names_a_carrier_sets_the_links():
    target = Target.from_range(0.6, speed=3, carrier=12e3, wave_speed=1500)
    assert (target.delay, target.doppler) == close((8e-4, 48), 1e-12)
    link = attrs.evolve(SONAR, carrier=12e3)
    ml = MaximumLikelihood(SearchWindow((0, 2e-3), (-90, 90)))
    assert (
        study(SONAR, ml, target, carrier=12e3, trials=5).run().rows
        == study(link, ml, target, trials=5).run().rows
    )
    pair = RadarPair(SONAR, (0, 0), carrier=12e3)
    assert pair == RadarPair(link, (0, 0))
    seen = pair.target((0.6, 0), (-3, 0))
    assert (seen.delay, seen.doppler) == close((8e-4, 48), 1e-12)
    for disagree in (
        lambda: study(link, ml, target, carrier=13e3),
        lambda: RadarPair(link, (0, 0), carrier=13e3),
        lambda: LinkBudget(carrier=13e3, power=1).snr_db(range=9, rcs=1, link=link),
        lambda: crb(link, target, snr_db=0).speed_std(13e3),
    ):
        with pytest.raises(ValueError, match="has carrier=13000, but the link has carrier=12000"):
            disagree()
    bound = crb(link, target, snr_db=0)
    assert (bound.range_std, bound.speed_std()) == close(
        (750 * bound.delay_std, bound.doppler_std / 16), 1e-12
    )


@pytest.mark.usefixtures("no_figures")
def test_a_scenario_file_with_a_sweep(tmp_path):
    (tmp_path / "s.toml").write_text("""snr_db = 30
        trials = 4
        accelerating = true
        grid = { N = 32, P = 8, sample_rate = 4e3, carrier = 12e3, wave_speed = 1500 }
        waveforms = ["ofdm"]
        targets = [{ range = 0.6, speed = 3, acceleration = 50 }]
        window = { speed = [-5, 5] }
        sweep = { acceleration = [50, 100] }""")
    results = Scenario.load(tmp_path / "s.toml").run(out=tmp_path / "out")
    link = attrs.evolve(SONAR, carrier=12e3, accelerating=True)
    wanted = crb(link, Target(8e-4, 48, doppler_rate=1600), snr_db=30)
    row = results.select(acceleration=100, parameter="doppler_rate").rows[0]
    assert row.averaged_crb == close(wanted.doppler_rate_std, 1e-6)
    assert f"{row.rmse / 16:.4g} m/s²" in results.table("acceleration")
    assert f"{750 * results.rows[0].rmse:.4g} m" in Results.load(tmp_path / "out").table("range")


@pytest.mark.usefixtures("no_figures")
def test_a_folder_knows_its_carrier(tmp_path, blocks_run):
    link = Link(PLAIN, carrier=4)
    target, window = moving(link, 1)

    def run(**changes):
        return study(attrs.evolve(link, **changes), MaximumLikelihood(window), target, trials=2).run(
            out=tmp_path
        )

    run(carrier=None)
    with pytest.raises(FileExistsError):
        run()
    study(link, MaximumLikelihood(window), target, trials=2).run(out=tmp_path, overwrite=True)
    blocks_run.clear()
    assert run(wave_speed=340).rows[0].wave_speed == 340
    assert blocks_run == []
    with pytest.raises(FileExistsError):
        run(carrier=5)


def test_underwater_a_narrow_band_receiver_has_bit_errors():
    afdm = AFDM.from_wraps(15, n_subcarriers=512, sample_rate=4e3, prefix_length=32)
    link = Link(afdm, carrier=12e3, wave_speed=1500)
    results = MonteCarlo(
        links={"matched": link, "narrow-band": link},
        assumed={"narrow-band": Link(afdm)},
        targets=Target(1e-3, doppler=3 * 12e3 / 1500),
        snr_db=20,
        trials=4,
        gain_phase="fixed",
        bit_errors=True,
    ).run()
    matched, narrow_band = results.column("bit_error_rate")
    assert matched == 0
    assert 0.01 < narrow_band < 0.1


def test_a_studys_shortcuts_stay_within_a_hundredth_of_the_bound():
    link = Link(CHIRPED, carrier=300)
    target, window = moving(link, 0.01)
    ml = MaximumLikelihood(window)
    x = CHIRPED.random_symbols(rng(), 100)
    snr_db = np.array([-5, 10, 50])
    levels = np.outer(10 ** (-snr_db / 20), np.ones(len(x)))
    curve = SnrCurve(link.echo(x, target), complex_normal(rng(1), x.shape), levels, x)
    bound = crb(link, target, snr_db=snr_db)
    for k, quick in enumerate(estimate_curve(ml, link, curve)):
        exact = ml.estimate(link, curve.received(k), x)
        assert_allclose(quick.delay, exact.delay, rtol=0, atol=0.01 * bound.delay_std[k])
        assert_allclose(quick.doppler, exact.doppler, rtol=0, atol=0.01 * bound.doppler_std[k])
