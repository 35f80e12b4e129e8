"""Estimators that see only a frame's pilots: their speed, and their RMSE over the Cramér-Rao bound.

Run `python benchmarks/pilots.py` for every group, or name some of: speed one three decisions floors.
A number among the names scales the trials. All runs on one thread, and `three` takes some minutes.
"""

import sys
import time
import warnings
from collections.abc import Iterator, Sequence

import attrs
import numpy as np
from threadpoolctl import threadpool_limits

from estimators import (
    CombPeriodogram,
    Estimator,
    MatchingPursuit,
    PilotAidedML,
    PilotThreshold,
    SearchWindow,
)
from scenarios import MonteCarlo, Results
from waveforms import AFDM, OFDM, OTFS, PSK, CyclicChannel, Gaussian, Link, PilotFrame, SymbolSource, Target

SAMPLE = 52.08e-9
SPACING = 1 / (128 * SAMPLE)
CHIRPS = AFDM.from_wraps(5, n_subcarriers=128, sample_rate=1 / SAMPLE, prefix_length=4)
TONES = OFDM(n_subcarriers=128, sample_rate=1 / SAMPLE, prefix_length=4)
WINDOW = SearchWindow(delay=(0, 4 * SAMPLE), doppler=(-1.9 * SPACING, 1.9 * SPACING))
ONE = [Target(1.31 * SAMPLE, -1.2 * SPACING)]
THREE = [
    Target(delay * SAMPLE, doppler * SPACING, gain)
    for delay, doppler, gain in [(0.4, 1.3, 1), (1.31, -1.2, 0.7j), (1.9, 0.4, -0.5)]
]
QPSK = PSK(4)


def frames(source: SymbolSource) -> Iterator[tuple[str, Link, PilotFrame]]:
    """Yield the three frames, each with a quarter of its energy in pilots."""
    afdm = Link(CHIRPS, CyclicChannel())
    ofdm = Link(TONES, CyclicChannel())
    yield "embedded", afdm, PilotFrame.embedded(CHIRPS, guard=14, pilot_share=0.25, source=source)
    yield "superimposed", afdm, PilotFrame.superimposed(CHIRPS, pilot_share=0.25, source=source)
    yield "comb", ofdm, PilotFrame.comb(TONES, spacing=4, pilot_share=0.25, source=source)


def run(
    link: Link,
    frame: PilotFrame,
    estimator: Estimator,
    targets: list[Target],
    snrs: Sequence[int],
    trials: float,
) -> Results:
    return MonteCarlo(
        links={"link": link},
        estimators={"estimator": estimator},
        symbols=frame,
        data="unknown",
        targets=targets,
        snr_db=snrs,
        trials=round(trials),
    ).run()


def show(name: str, results: Results, bound: str = "unknown_data_crb") -> None:
    """Print a line for each SNR, with each target's RMSE over `bound` as delay/Doppler."""
    for snr in np.unique(results.column("snr_db")):
        rows = results.select(snr_db=snr)
        ratios = (rows.column("rmse") / rows.column(bound)).reshape(-1, 2)
        print(f"{name:30} {snr:4.0f} dB ", "  ".join(f"{a:.2f}/{b:.2f}" for a, b in ratios), flush=True)


def speed(scale: float) -> None:
    """Frames per second of processor time, at 15 dB."""
    for targets, count in ((ONE, 1000), (THREE, 40)):
        for name, link, frame in frames(Gaussian()):
            rng = np.random.default_rng(0)
            sent = link.random_symbols(rng, round(count * scale), frame)
            received = link.receive(sent, targets, snr_db=15, rng=rng)
            start = time.process_time()
            estimator = PilotAidedML(WINDOW, frame=frame, noise_power=10**-1.5, n_targets=len(targets))
            estimator.estimate(link, received, frame.pilots)
            print(f"{name:13} {len(targets)}: {len(sent) / (time.process_time() - start):6.1f} frames/s")


def one(scale: float) -> None:
    """One target and Gaussian data, over the unknown-data bound."""
    for name, link, frame in frames(Gaussian()):
        show(name, run(link, frame, PilotAidedML(WINDOW), ONE, [-5, -2, 0, 2, 5, 10, 20, 30], 1000 * scale))


def three(scale: float) -> None:
    """Three targets and Gaussian data, over the unknown-data bound."""
    for name, link, frame in frames(Gaussian()):
        show(name, run(link, frame, PilotAidedML(WINDOW, n_targets=3), THREE, [0, 5, 15, 30], 200 * scale))


def decisions(scale: float) -> None:
    """QPSK that is decided, over the known-data bound."""
    for targets, snrs, trials in ((ONE, [5, 10, 15, 30], 1000), (THREE, [15, 20], 100)):
        estimator = PilotAidedML(WINDOW, n_targets=len(targets), decisions=True)
        for name, link, frame in frames(QPSK):
            show(name, run(link, frame, estimator, targets, snrs, trials * scale), "frame_crb")


def floors(scale: float) -> None:
    """The baselines on one target and QPSK: RMSE in samples and spacings, and over the unknown-data bound."""
    otfs = OTFS(n_subcarriers=32, n_symbols=4, sample_rate=1 / SAMPLE, prefix_length=4)
    ofdm = attrs.evolve(TONES, n_subcarriers=32, n_symbols=4)
    near = attrs.evolve(WINDOW, delay=(0, 2 * SAMPLE))
    slow = attrs.evolve(WINDOW, doppler=(-2e5, 2e5))
    pursuits = {f"MatchingPursuit, {k}": MatchingPursuit(WINDOW, oversampling=k) for k in (1, 32)}
    cases: list[tuple[str, Link, PilotFrame, Estimator]] = [
        (f"{label}, {name}", link, frame, estimator)
        for name, link, frame in frames(QPSK)
        for label, estimator in pursuits.items()
    ]
    cases += [
        ("PilotThreshold, AFDM", *cases[0][1:3], PilotThreshold(near)),
        (
            "PilotThreshold, OTFS",
            Link(otfs, CyclicChannel()),
            PilotFrame.embedded(otfs),
            PilotThreshold(slow),
        ),
        ("CombPeriodogram", Link(ofdm, CyclicChannel()), PilotFrame.comb(ofdm), CombPeriodogram(slow)),
    ]
    for name, link, frame, estimator in cases:
        for row in run(link, frame, estimator, ONE, [10, 30, 50], 300 * scale).rows:
            unit = SAMPLE if row.parameter == "delay" else SPACING
            rmse = np.nan if row.rmse is None else row.rmse / unit
            print(f"{name:34} {row.parameter:8} {row.snr_db:3.0f} dB {rmse:7.4f} {row.ratio:7.1f}")


if __name__ == "__main__":
    groups = {group.__name__: group for group in (speed, one, three, decisions, floors)}
    factors = [float(word) for word in sys.argv[1:] if word not in groups]
    warnings.simplefilter("ignore")  # the studies' notes
    with threadpool_limits(1):
        for chosen in [word for word in sys.argv[1:] if word in groups] or groups:
            print(f"\n{groups[chosen].__doc__}")
            groups[chosen](factors[0] if factors else 1)
