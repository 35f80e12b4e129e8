import csv
import tracemalloc

import attrs
import numpy as np
import pytest
from numpy.testing import assert_allclose

from bounds import crb
from estimators import (
    Detector,
    Estimate,
    MatchedFilter,
    MaximumLikelihood,
    Periodogram,
    UnsuitableLinkError,
)
from scenarios import StudyWarning, Sweep, UniformTargets
from scenarios._results.intervals import rate_interval, rmse_interval
from waveforms import AFDM, QAM, CyclicChannel, Link, Pilot, Waveform

from common import (
    AFDM9,
    CHANNELS,
    DT,
    GRID,
    PLAIN,
    SPACING,
    TARGET,
    WINDOW,
    at,
    close,
    label,
    rng,
    small,
    study,
    window,
)
from scripted import Scripted, constant

CYCLIC = Link(AFDM9, CyclicChannel())


def test_the_figures_of_a_known_error():
    delay, doppler = study(CYCLIC, constant([1.81], [-6.2]), snr_db=15).run().rows
    assert (delay.rmse, delay.bias, doppler.bias) == close((0.5 * DT, 0.5 * DT, -2 * SPACING), 1e-9)
    assert (delay.outlier_rate, delay.inlier_rmse, delay.failures, delay.trials) == (1, None, 0, 100)
    assert delay.averaged_crb == close(319.14e-12, 2e-5)
    assert delay.ratio == delay.rmse / delay.frame_crb
    assert (delay.channel, delay.unit, doppler.unit, delay.errors.shape) == ("cyclic", "s", "Hz", (100,))


def test_failures_are_counted_and_never_dropped():
    def sometimes(received, symbols):
        index = np.arange(len(received))
        return Estimate(
            np.where(index % 10 == 9, np.nan, TARGET.delay + DT / 4),
            0 * index + TARGET.doppler,
            converged=index % 10 != 8,
        )

    with pytest.warns(StudyWarning, match="no finite estimate"):
        row = study(CYCLIC, Scripted(sometimes)).run().rows[0]
    assert (row.trials, row.failures, row.rmse, row.bias, row.outlier_rate) == (100, 20, np.inf, None, 0.1)
    assert row.inlier_rmse == close(DT / 4, 1e-9)


def test_estimates_are_paired_by_optimal_assignment():
    # The nearest estimate to the first target is the one that the second needs.
    results = study(CYCLIC, constant([1.6, 0.2], [0, 0]), targets=[at(1, 0), at(2, 0)]).run()
    assert_allclose(results.select(parameter="delay").column("bias") / DT, [-0.8, -0.4])


def test_hits_misses_and_false_alarms():
    detector = constant([1.2, 3.0, 2.0], [0, 4, -3], detected=[1, 1, 0])
    first, _, second, _ = study(CYCLIC, detector, targets=[at(1, 0), at(2, -3)]).run().rows
    assert (first.detection_rate, second.detection_rate, first.false_alarm_rate) == (1, 0, 1)
    assert (first.rmse, second.rmse) == (close(0.2 * DT, 1e-9), None)


def test_every_link_gets_the_same_draws_and_a_random_phase():
    seen = []

    def record(received, symbols):
        seen.append((received, symbols))
        return Estimate(np.zeros(len(received)), np.zeros(len(received)))

    links = {"a": Link(AFDM9), "b": Link(PLAIN, CyclicChannel())}
    study(None, Scripted(record), links=links, targets=at(0, 0, 2), snr_db=20, trials=50).run()
    (first, x), (second, other) = seen[-2:]
    assert np.array_equal(x, other)
    assert_allclose(first, second, atol=1e-9)
    gains = np.mean(first * x.conj(), axis=1)
    assert_allclose(np.abs(gains), 2, atol=0.1)
    assert abs(gains.mean()) < 0.8
    assert np.mean(np.abs(first - gains[:, None] * x) ** 2) == close(0.04, 0.05)


def test_gain_phase():
    pair = [TARGET, at(1.81, -3.9, 0.7j)]
    bounds = [
        study(CYCLIC, constant([1, 2], [0, 0]), targets=pair, snr_db=15, gain_phase=gain_phase)
        .run()
        .rows[0]
        .averaged_crb
        for gain_phase in ("common", "fixed", "independent")
    ]
    assert bounds[:2] == close([743.82e-12] * 2, 1e-5)
    turned = [[TARGET, at(1.81, -3.9, 0.7 * np.exp(1j * phase))] for phase in np.arange(12) * np.pi / 6]
    variances = [crb(CYCLIC, targets, snr_db=15).delay_std[0] ** 2 for targets in turned]
    assert bounds[2] == close(np.sqrt(np.mean(variances)), 0.02)


def test_targets_drawn_by_a_function():
    results = study(
        CYCLIC, targets=lambda random: at(random.uniform(1, 3), random.normal() / 2), trials=500
    ).run()
    assert_allclose(results.column("ratio"), 1, atol=0.1)
    with pytest.raises(ValueError, match="same number in every trial"):
        study(CYCLIC, targets=lambda random: [TARGET, at(3, 0)][: random.integers(1, 3)]).run()


def test_results_are_identical_for_any_workers_with_a_class_from_a_script():
    @attrs.frozen
    class Reversed(Waveform):
        def synthesize(self, grid):
            return grid[..., ::-1]

        def analyze(self, blocks):
            return blocks[..., ::-1]

    near = window((0, 3), (-5, -3))
    estimators = {"ML": MaximumLikelihood(near), "detector": Detector(near)}
    case = study(
        None,
        links={"mine": Link(Reversed(**GRID)), "AFDM": CYCLIC},
        estimators=estimators,
        snr_db=[-10, 10],
        trials=110,
    )
    alone = case.run()
    shared = case.run(workers=2)
    assert alone == shared
    assert all(np.array_equal(a.errors, b.errors) for a, b in zip(alone.rows, shared.rows, strict=True))


def test_another_seed_gives_other_trials():
    assert study(CYCLIC, trials=2, seed=1).run().rows != study(CYCLIC, trials=2).run().rows


def test_memory_grows_only_by_the_errors_kept():
    peaks = []
    for trials in (2000, 12_000):
        tracemalloc.start()
        study(CYCLIC, constant([1], [0]), trials=trials).run()
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] - peaks[0] < 100 * 10_000  # a frame is 2048 bytes


def test_intervals_cover():
    draws = rng().standard_normal((1000, 300))
    assert np.mean([low < 1 < high for _, low, high in map(rmse_interval, draws)]) == pytest.approx(
        0.95, abs=0.02
    )
    assert rate_interval(0.1, 100) == pytest.approx((0.1, 0.0552, 0.1744), abs=1e-4)


def test_notes():
    frame = attrs.evolve(PLAIN, n_symbols=2)
    links = {"pilot": Link(PLAIN, CyclicChannel()), "data": Link(frame)}
    estimators = {
        "grid": MatchedFilter(window((0, 4), (-0.4, 0.4))),
        "classic": Periodogram(window((0, 4), (-0.4, 0.4))),
    }
    with pytest.warns(StudyWarning):
        results = study(None, links=links, estimators=estimators, symbols={"pilot": Pilot()}).run()
    for text in (
        "pilot: skipped classic",
        "pilot: grid: The window is wider",
        "delay of target 0 cannot be identified",
        "outside the search window",
    ):
        assert text in str(results)
    assert results.select(link="pilot").rows[0].frame_crb == np.inf
    with pytest.raises(UnsuitableLinkError, match="suits none of the links"):
        study(CYCLIC, Periodogram(WINDOW)).run()


def test_a_refusal_names_each_link_and_setting_at_fault():
    class Picky(MaximumLikelihood):
        def estimate(self, link, received, symbols):
            raise UnsuitableLinkError(f"Not in the {link.channel.label} channel.")

    reasons = "none of the links. a: Not in the cyclic channel. c: Not in the band-limited channel.$"
    with pytest.raises(UnsuitableLinkError, match=reasons):
        study(None, Picky(WINDOW), links={"a": CYCLIC, "b": CYCLIC, "c": Link(PLAIN)}).run()
    with pytest.raises(ValueError, match="models 0 to 4 samples") as caught:
        Sweep(lambda delay: study(CYCLIC, targets=at(delay, 0)), {"delay": [1, 9]}).run()
    assert caught.value.__notes__ == ["This is for link, delay = 9."]


def test_a_sweep_is_its_studies(tmp_path):
    def build(wraps, delay):
        return study(Link(AFDM.from_wraps(wraps, **GRID)), targets=at(delay, 1), trials=20)

    results = Sweep(build, {"wraps": np.array([1, 9]), "delay": [0.5, 2.5]}).run()
    assert np.array_equal(
        results.select(wraps=9, delay=0.5).column("rmse"), build(9, 0.5).run().column("rmse")
    )
    results.to_csv(tmp_path / "r.csv")
    with open(tmp_path / "r.csv", encoding="utf-8") as stream:
        table = list(csv.DictReader(stream))
    assert [(row["wraps"], row["delay"]) for row in table[::2]] == [
        ("1", "0.5"),
        ("1", "2.5"),
        ("9", "0.5"),
        ("9", "2.5"),
    ]
    assert [float(row["rmse"]) for row in table] == results.column("rmse").tolist()


def test_the_progress_bar_shows_only_when_wanted(capsys):
    study(CYCLIC).run()
    assert capsys.readouterr().err == ""
    study(CYCLIC).run(progress=True)
    assert "trial" in capsys.readouterr().err


@pytest.mark.parametrize("progress", [True, False])
def test_one_large_block_shows_its_own_progress(capsys, monkeypatch, progress):
    monkeypatch.setattr("waveforms._progress._PATIENCE", -1)
    study(CYCLIC, trials=2).run(progress=progress)
    shown = capsys.readouterr().err
    assert "estimator" in shown if progress else shown == ""


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"trials": 0}, "trials=0 is out of range"),
        ({"trials": 10**8, "snr_db": range(9)}, "past the limit"),
        ({"snr_db": []}, r"snr_db has shape \(0,\)"),
        ({"snr_db": [1, 1]}, "repeats a value"),
        ({"snr_db": range(10**12)}, "past the limit of 1,000"),
        ({"links": [CYCLIC]}, "is not a dict of named objects"),
        ({"links": {"a": AFDM9}}, r"links\['a'\]=AFDM.* is not a Link"),
        ({"symbols": {"lnk": Pilot()}}, "'lnk' is unknown; pass one of 'link'"),
        ({"data": "unknown"}, r"links\['link'\], PSK\(order=4\), hold no pilots; pass symbols="),
        ({"fluctuation": "swerling2"}, "'swerling2' is unknown; pass one of 'steady'"),
        ({"snr_reference": 0}, "snr_reference=0 is out of range"),
        ({"carrier": -1}, "carrier=-1"),
        ({"seed": -1}, "seed=-1 is out of range"),
        ({"targets": UniformTargets(window((0, 5), (0, 1)))}, "models 0 to 4 samples"),
        (
            {"estimators": {"e": Scripted(lambda y, x: 0.0)}},
            r"estimators\['e'\] returned 0.0; return an Estimate",
        ),
        ({"estimators": {"e": Scripted(lambda y, x: Estimate(0, 0))}}, r"returned shape \(\)"),
    ],
)
def test_bad_studies(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        study(CYCLIC, **options).run()


@pytest.mark.parametrize("channel", CHANNELS, ids=label)
def test_the_frame_bound_is_that_of_the_frames_sent(channel):
    link = Link(small(count=3), channel)
    seen = []
    target = at(1.31, 0.2, 1, link.waveform)

    def record(received, symbols):
        seen.append((received, symbols))
        return Estimate(np.zeros(len(received)), np.zeros(len(received)))

    options = {"targets": target, "snr_db": 200, "trials": 5, "symbols": QAM(16), "gain_phase": "fixed"}
    rows = study(link, Scripted(record), **options).run().rows
    bound = crb(link, target, snr_db=200, symbols=seen[-1][1])
    wanted = [np.sqrt(np.mean(std**2)) for std in (bound.delay_std, bound.doppler_std)]
    assert [row.frame_crb for row in rows] == close(wanted, 1e-9)
    assert_allclose(seen[-1][0], link.echo(seen[-1][1], target), atol=1e-8)
