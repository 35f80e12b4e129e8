import re
from pathlib import Path

import attrs
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from estimators import Detector, MatchedFilter, MaximumLikelihood
from scenarios import Results
from scenarios._results.conclusion.findings import Kind
from scenarios._results.conclusion.wording import TEMPLATES
from waveforms import ChirpChannel, Link

from common import AFDM9, PLAIN, WINDOW, study

NS = 1e-9


@pytest.fixture(scope="module")
def summary(results_of):
    """Gives the part of a summary that follows its table."""
    return lambda *curves, **options: results_of(*curves, **options).summary().split("\n\n")[-1]


def number(pattern, text):
    return float(re.search(pattern.replace("#", r"(-?[\d.]+)"), text)[1])


def test_the_table_gives_each_curves_last_point(curve, results_of, monkeypatch):
    monkeypatch.setenv("COLUMNS", "110")  # a narrower terminal would wrap the table
    exact = {"draw": lambda _: np.ones(2000), "detected": [0.2, 0.8, 1, 0.95]}
    doppler = {"parameter": "doppler", "unit": "Hz", "bound": 100.0}
    results = results_of(
        curve("A", **exact), curve("A", **exact, **doppler), curve("Long", [NS] * 4, **exact)
    )
    table, _ = results.summary().split("\n\n")
    assert [re.split(r"\s{2,}", line.strip()) for line in table.splitlines()] == [
        ["At the highest SNR"],
        ["SNR dB", "delay RMSE (/ bound)", "Doppler RMSE (/ bound)", "detected", "false alarms"],
        ["A: ML", "30", "31.6 ps (1.00)", "3.16 Hz (1.00)", "95.0%", "1%"],
        ["Long: ML", "30", "1.00 ns (31.62)", "-", "95.0%", "1%"],
    ]


def test_the_table_of_a_large_study_is_cut_short(curve, results_of):
    text = results_of(*(curve("A", setting={"n": n}, trials=50) for n in range(20))).summary()
    title, _, *lines = text.split("\n\n")[0].splitlines()
    assert "the first 12 of 20 lines" in title
    assert [line.split(":")[0].strip() for line in lines] == [f"A, n = {n}" for n in range(12)]


def test_every_kind_of_finding_has_its_words():
    assert set(TEMPLATES) == set(Kind)


def test_detection_is_compared_though_one_bound_is_infinite(curve, summary):
    detected = [0.2, 0.8, 1, 1]
    text = summary(curve("A", detected=detected), curve("B", detected=detected, frame_crb=np.inf))
    assert "Detection: A and B tie" in text


def test_a_tie(curve, summary):
    assert summary(curve("A"), curve("B")).splitlines() == [
        "Delay: A and B tie within the intervals (±0.4 dB).",
        "Delay: ML is on its bound at every SNR.",
    ]


def test_a_win_is_given_in_db_of_snr(curve, summary):
    text = summary(curve("A", bound=2 * NS), curve("B"))
    assert number("B is better than A at every SNR, by # ± 0.4 dB of SNR", text) == pytest.approx(
        6.02, abs=0.4
    )


def test_a_crossing_and_a_floor(curve, summary):
    floored = curve("A", np.hypot(NS * 10 ** (-np.arange(4) / 2), 0.2 * NS))
    text = summary(floored, curve("B", bound=2 * NS))
    assert re.search(
        "the curves cross. A is better than B up to 10 dB.*; B is better than A (from 20|at 30) dB", text
    )
    # At 30 dB A has 0.2025 ns, which is 3.2 times B's, and which B reaches at 19.9 dB.
    assert number("than A .* with an RMSE # times lower", text) == pytest.approx(3.2, abs=0.2)
    assert number("worth about # dB of SNR\\.", text) == pytest.approx(10.1, abs=0.5)
    assert number("Delay, A: ML has a floor: its delay RMSE stays at # ps", text) == pytest.approx(
        202, rel=0.05
    )
    assert "Delay, A: ML is on its bound at 0 dB." in text


@pytest.mark.parametrize("trials", [1, 2, 5, 12])
def test_too_few_trials(curve, summary, trials):
    assert summary(curve("A", trials=trials), curve("B", bound=2 * NS, trials=trials)).splitlines() == [
        "Delay: too few trials to tell A and B apart, though their bounds differ by up to 6.0 dB.",
        "Delay: too few trials to tell whether ML is on its bound.",
    ]


@pytest.mark.parametrize(
    "draw",
    [
        lambda rng: rng.standard_normal(300),
        lambda rng: rng.standard_normal(300) * np.where(rng.random(300) < 0.005, 100, 1),  # rare outliers
        lambda rng: rng.standard_normal(300) / np.sqrt(rng.exponential(size=300)),  # Swerling 1
    ],
)
def test_chance_is_seldom_a_win_however_many_comparisons(curve, summary, draw):
    options = {"snrs": range(5), "trials": 300, "draw": draw}
    texts = [summary(*(curve(name, seed=seed, **options) for name in "ABCD")) for seed in range(40)]
    assert sum("better" in text for text in texts) <= 2  # each has 30 comparisons


def test_links_that_share_no_channel_are_named_with_their_own(curve, summary):
    text = summary(curve("A"), curve("B", bound=3 * NS, channel="chirp"))
    assert "Delay: A (cyclic channel) is better than B (chirp channel) at every SNR" in text
    text = summary(curve("A, cyclic"), curve("A, chirp", bound=3 * NS, channel="chirp"))
    assert text == "Delay: ML is on its bound at every SNR."


def test_where_the_mean_error_diverges_the_bounds_are_compared(curve, summary):
    def fading(link, bound, normalised=1.0):
        def draw(rng):
            return np.append(rng.standard_normal(199), 100)

        return curve(
            link, bound=bound, trials=200, draw=draw, averaged_crb=np.inf, normalised_rmse=normalised
        )

    lead = "Delay: a few trials dominate the errors, but A and B are on their bounds at 30 dB, "
    text = summary(fading("A", 2 * NS), fading("B", NS))
    assert lead + "and in these trials the bound of B is lowest, by up to 6.0 dB." in text
    assert lead + "and in these trials the bounds agree within 0.1 dB." in summary(
        fading("A", NS), fading("B", NS)
    )
    assert "so the RMSE does not tell A and B apart" in summary(fading("A", 2 * NS), fading("B", NS, 3.0))


def test_estimators_targets_and_shared_channels_are_never_rivals(curve, summary):
    for other in ({"estimator": "grid"}, {"target": 1}):
        text = summary(curve("A"), curve("B", bound=3 * NS, **other))
        assert "better" not in text
        assert "none are compared" in text
    text = summary(
        curve("A, cyclic"),
        curve("B, cyclic"),
        curve("A, chirp", channel="chirp", bound=NS / 3),
        curve("B, chirp", channel="chirp"),
    )
    assert "Delay, chirp channel: A is better than B at every SNR" in text
    assert "Delay, cyclic channel: A and B tie" in text


def test_several_links_are_held_against_the_best(curve, summary):
    text = summary(curve("A", bound=2 * NS), curve("B"), curve("C"), curve("D", bound=4 * NS))
    assert re.search(r"B is better than A and D at every SNR, by [56]\.\d to 1[12]\.\d ± ", text)
    assert "B and C tie" in text


def test_a_single_snr_gives_db_only_on_the_bound(curve, summary):
    assert "dB of SNR" in summary(curve("A", snrs=[10]), curve("B", snrs=[10], bound=2 * NS))
    text = summary(curve("A", snrs=[10]), curve("B", [NS], snrs=[10]))
    assert "dB of SNR" not in text
    assert number("B: the RMSE of ML is # times its bound at 10 dB", text) == pytest.approx(3.2, abs=0.15)


def test_guesses_are_no_floor_no_win_and_not_on_the_bound(curve, summary):
    lost = {"snrs": [-40, -30], "outlier_rate": 0.9}
    text = summary(curve("A", [32 * NS] * 2, **lost), curve("B", [50 * NS] * 2, **lost))
    assert text.splitlines() == [
        "Delay: A and B find the target too seldom to be compared.",
        "Delay: ML misses the target in 90% of trials at -30 dB.",
    ]


def test_an_infinite_bound_and_a_known_parameter(curve, summary):
    known = {"parameter": "doppler", "frame_crb": None, "averaged_crb": None, "ratio": None}
    blind = curve("B", [NS] * 4, frame_crb=np.inf, ratio=None)
    assert summary(curve("A"), curve("A", **known), blind, curve("B", **known)).splitlines() == [
        "Delay, B: the bound is infinite, so the errors are not judged.",
        "Delay, A: ML is on its bound at every SNR.",
    ]


def test_unknown_data_name_their_bound(curve, summary):
    def unknown(rows):
        return [attrs.evolve(r, unknown_data_crb=2 * r.frame_crb, ratio=r.ratio / 2) for r in rows]

    stds = NS * 10 ** (-np.arange(4) / 2)
    text = summary(
        unknown(curve("A", 2 * stds)), unknown(curve("A", stds * [2, 2, 1, 1], estimator="decides"))
    )
    assert "ML is on the unknown-data bound at every SNR" in text
    assert "decides is on the known-data bound from 20 dB" in text


def test_a_varying_scene_is_judged_trial_by_trial(curve, summary):
    assert "ML is on its bound at every SNR" in summary(curve("A", ratio=0.4, normalised_rmse=1.02))


def test_detectors(curve, summary):
    text = summary(curve("A", detected=[0.2, 0.8, 1, 1]), curve("B", detected=[0.01, 0.2, 0.8, 1]))
    assert (
        "Detection: A is better than B up to 20 dB, with 80.0% against 20.0% at 10 dB, worth about 10.0 dB"
    ) in text
    assert "Detection, B: ML finds the target in 90% of trials or more at 30 dB." in text
    assert "Delay, A: ML is on its bound from 20 dB." in text
    assert "False alarms: ML gives one in 1% of trials (at most 1.54% within the intervals)." in text


def test_a_sweep_whose_snr_follows_the_range(curve, summary):
    ranges = {10: 20, 20: 8, 40: -4}
    rows = [
        curve(name, snrs=[snr], setting={"range": metres}, carrier=77e9, bound=bound * NS)
        for metres, snr in ranges.items()
        for name, bound in (("A", 1), ("B", 2 if metres > 10 else 1))
    ]
    text = summary(*rows)
    assert number("Range: A is better than B from range = 20 m, by # ± ", text) == pytest.approx(6, abs=0.5)
    assert "Range: ML is on its bound at every range." in text


def test_a_swept_channel_is_one_channel(curve, summary):
    rows = [
        curve(f"{name}, {channel}", snrs=[10], setting={"rolloff": k}, channel=channel, bound=bound * NS)
        for k, channel in enumerate(["plain", "rolled"])
        for name, bound in (("A", 1), ("B", 2))
    ]
    assert "Delay: A is better than B at every rolloff" in summary(*rows)


def test_a_large_study_stays_short_and_its_ranges_hold(curve, summary):
    rows = [
        curve(
            name,
            setting={"n": n},
            target=k,
            trials=500,
            seed=n,
            bound=NS * (2 + n / 10 if name == "B" else 1),
        )
        for n in range(21)
        for k in range(2)
        for name in "AB"
    ]
    notes = [f"A, n = {n}: a caveat." for n in range(21)] + [f"B: caveat {k}." for k in range(10)]
    lines = summary(*rows, notes=notes).splitlines()
    low, high = map(
        float, re.search(r"A is better than B at every SNR, by (\S+) to (\S+) ±", lines[0]).groups()
    )
    assert (low, high) == pytest.approx((6, 12), abs=0.9)
    assert len(lines) <= 12
    assert lines[-9] == "Note: A, n = 0 (and 20 more): a caveat."
    assert lines[-1].startswith("Note: 3 more are in")


@given(st.data())
def test_every_curve_is_named_by_the_line_that_is_true_of_it(curve, summary, data):
    names = [(link, target) for link in ("A", "B", "C") for target in (0, 1)]
    late = data.draw(st.sets(st.sampled_from(names)))
    rows = [
        curve(link, [NS * (5 if (link, k) in late else 1), NS / 10], snrs=[0, 20], target=k)
        for link, k in names
    ]
    lines = [line.split(": ") for line in summary(*rows).splitlines() if "is on its bound" in line]

    def covers(scope, link, k):
        links, targets = re.findall(r"\b[ABC]\b", scope), re.findall(r"target (\d)", scope)
        return link in (links or link) and str(k) in (targets or str(k))

    for link, k in names:
        said = next(
            text for scopes, text in lines if any(covers(each, link, k) for each in scopes.split("; "))
        )
        assert said.endswith("at 20 dB." if (link, k) in late else "at every SNR.")


def test_real_studies():
    links = {each.label: Link(each, ChirpChannel.lyu_shi()) for each in (AFDM9, PLAIN)}
    text = study(None, links=links, snr_db=20, trials=150).run().summary()
    # The mean per-frame bounds are 94.5 and 320.4 ps.
    assert number(r"Delay: AFDM \(C = 9\) is better than OFDM at 20 dB, by #", text) == pytest.approx(
        10.6, abs=1.5
    )
    estimators = {"ML": MaximumLikelihood(WINDOW), "grid": MatchedFilter(WINDOW)}
    text = study(Link(AFDM9), estimators=estimators, snr_db=[20, 40], trials=50).run().summary()
    assert "Delay: grid has a floor" in text
    assert "ML has a floor" not in text


def test_noise_alone():
    assert study(Link(PLAIN), targets=[], trials=3).run().summary().startswith("Nothing was measured")
    results = study(Link(PLAIN), Detector(WINDOW, false_alarm=0.2), targets=[], trials=50).run()
    rate = number("\nFalse alarms: it gives one in #% of trials", results.summary())
    assert rate == pytest.approx(100 * results.rows[0].false_alarm_rate)
    assert "Noise alone | link, band-limited channel | it" in str(results)


def test_results_of_version_1():
    results = Results.load(Path(__file__).parents[1] / "stored/v1/folder")
    assert "Delay and Doppler: ML is on its bound at 10 dB." in results.summary()
