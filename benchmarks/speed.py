"""Speed of whole Monte Carlo trials on one thread, as ratios within one run, each beside its accuracy.

Run `python benchmarks/speed.py` for every group, or name some of:
trials peer workers scaling large arrays fisher captures.
"""

import sys
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from statistics import median
from typing import Any

import attrs
import numpy as np
from scipy import fft
from threadpoolctl import threadpool_limits

from bounds import crb
from estimators import MaximumLikelihood, SearchWindow
from scenarios import MonteCarlo, find_occurrences
from waveforms import (
    AFDM,
    OFDM,
    BandLimitedChannel,
    Channel,
    ChirpChannel,
    CyclicChannel,
    LinearArray,
    Link,
    Target,
)

import baseline
import cases

RATE = 19.2e6


def timed(work: Callable[[], Any], repeats: int = 3) -> tuple[float, Any]:
    """Return the shortest of several times, and the result."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return min(times), result


def race(
    first: Callable[[], Any], second: Callable[[], Any], rounds: int = 5
) -> tuple[float, float, Any, Any]:
    """Time two jobs in turns, so that changes in the machine's speed cancel.

    Return the median ratio of the first's time to the second's, the second's median time, and both results.
    """
    ratios = []
    second_times = []
    for _ in range(rounds):
        first_seconds, first_result = timed(first, 1)
        second_seconds, second_result = timed(second, 1)
        ratios.append(first_seconds / second_seconds)
        second_times.append(second_seconds)
    return median(ratios), median(second_times), first_result, second_result


def peak_megabytes(work: Callable[[], Any]) -> float:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def study(
    link: Link, trials: int, delays: float = 4, dopplers: float = 5, doppler: float = baseline.DOPPLER
) -> MonteCarlo:
    """Window and target are in samples and subcarrier spacings."""
    spacing = link.waveform.subcarrier_spacing
    ml = MaximumLikelihood(SearchWindow((0, delays / RATE), (-dopplers * spacing, dopplers * spacing)))
    target = Target(baseline.DELAY / RATE, doppler * spacing)
    return MonteCarlo(
        links={"link": link}, estimators={"ML": ml}, targets=target, snr_db=baseline.SNR_DB, trials=trials
    )


def afdm(channel: Channel, size: int = baseline.N, count: int = 1) -> Link:
    return Link(
        AFDM.from_wraps(
            baseline.WRAPS, n_subcarriers=size, sample_rate=RATE, prefix_length=4, n_symbols=count
        ),
        channel,
    )


def ofdm_study() -> MonteCarlo:
    ofdm = OFDM(n_subcarriers=64, sample_rate=RATE, prefix_length=16, n_symbols=16)
    return study(Link(ofdm, CyclicChannel(ici=False)), 10_000, 16, 0.2, 0.07)


def accuracy(results: Any) -> str:
    return "RMSE/CRB " + " ".join(f"{ratio:.3f}" for ratio in results.column("ratio"))


def fft_seconds(size: int) -> float:
    """Time one FFT of a frame's length, in a batch that fits the cache."""
    frames = np.ones((2**15 // size, size), complex)
    return timed(lambda: fft.fft(frames), 50)[0] / len(frames)


def trials() -> None:
    seconds, ratio = timed(lambda: baseline.one_at_a_time(1000), 1)
    print(f"baseline: {1000 / seconds:.0f} trials/s, RMSE/CRB {ratio:.3f}")
    studies = {
        "cyclic": study(afdm(CyclicChannel()), 20_000),
        "band-limited": study(afdm(BandLimitedChannel()), 20_000),
        "Lyu-Shi chirp": study(afdm(ChirpChannel.lyu_shi()), 3000),
        "OFDM 64 x 16, no ICI": ofdm_study(),
    }
    for name, case in studies.items():
        ratio, seconds, _, results = race(lambda: baseline.one_at_a_time(300), case.run)
        floor = seconds / case.trials / fft_seconds(case.links["link"].waveform.frame_size)
        print(
            f"{name}: {case.trials / seconds:.0f} trials/s, {ratio * case.trials / 300:.1f}x the baseline, "
            f"{floor:.0f} FFTs per trial, {accuracy(results)}"
        )


def peer() -> None:
    """One SNR and a curve of ten, against the same in Sionna."""
    if find_spec("sionna") is None:
        print("Sionna: not installed")
        return
    import sionna_peer

    for name, case in {"one SNR": ofdm_study(), "ten SNRs": cases.CASES["curve-64x16"].study()}.items():
        for precision in ("single", "double"):
            theirs = partial(sionna_peer.run, case.trials, precision, case.snr_db)
            ratio, seconds, _, efficiency = race(case.run, theirs)
            print(
                f"Sionna, {name}, {precision} precision: {seconds:.2f} s, RMSE/CRB {efficiency:.3f}; "
                f"wavebound is {1 / ratio:.2f}x as fast"
            )


def workers() -> None:
    case = study(afdm(BandLimitedChannel()), 100_000)
    cold = race(case.run, lambda: case.run(2), 1)[0]
    warm, _, alone, shared = race(case.run, lambda: case.run(2), 3)
    print(
        f"two workers: {warm:.2f}x one ({cold:.2f}x with their start-up), {accuracy(shared)}, identical: "
        f"{alone == shared}"
    )


def scaling() -> None:
    for channel in (CyclicChannel(), BandLimitedChannel()):
        base = study(afdm(channel), 5000)
        studies = {
            "subcarriers": study(afdm(channel, size=1280), 5000),
            "symbols, window fixed in resolution cells": study(afdm(channel, count=10), 5000, 4, 0.5, -0.42),
            "symbols, window fixed in subcarrier spacings": study(afdm(channel, count=10), 5000),
            "trials": study(afdm(channel), 50_000),
        }
        for name, case in studies.items():
            ratio, _, results, _ = race(case.run, base.run, 3)
            print(f"{channel.label}, 10x the {name}: {ratio:.1f}x the time, {accuracy(results)}")
        print(
            f"{channel.label}, peak memory: {peak_megabytes(base.run):.1f} MB, and "
            f"{peak_megabytes(studies['trials'].run):.1f} MB at 10x the trials"
        )


def large() -> None:
    for count, reaches in ((14, (0.5, 5)), (256, (0.17,))):
        waveform = OFDM(n_subcarriers=4096, sample_rate=122.88e6, prefix_length=288, n_symbols=count)
        link = Link(waveform)
        target = Target(1.003e-6, 2.1e3)
        rng = np.random.default_rng(0)
        x = waveform.random_symbols(rng)
        y = link.receive(x, target, snr_db=0, rng=rng)
        compute_bound = partial(crb, link, target, snr_db=0)
        seconds, bound = timed(compute_bound, 1)
        print(f"4096 x {count}, bound: {seconds:.2f} s, {peak_megabytes(compute_bound):.0f} MB")
        for reach in reaches:
            ml = MaximumLikelihood(SearchWindow((0, 288 / 122.88e6), (-reach * 30e3, reach * 30e3)))
            estimate = partial(ml.estimate, link, y, x)
            seconds, result = timed(estimate, 1)
            print(
                f"4096 x {count}, ML over the prefix and ±{reach} spacings: {seconds:.2f} s, "
                f"{peak_megabytes(estimate):.0f} MB, "
                f"error {abs(result.delay - target.delay) / bound.delay_std:.2f} root CRBs"
            )


def with_array(case: MonteCarlo, elements: int, trials: int) -> MonteCarlo:
    """Return `case` with a receive array, its target at 0.35 rad and a window of ±1 rad."""
    return attrs.evolve(
        case,
        links={"link": attrs.evolve(case.links["link"], rx_array=LinearArray(elements))},
        estimators={"ML": MaximumLikelihood(attrs.evolve(case.estimators["ML"].window, angle=(-1, 1)))},
        targets=attrs.evolve(case.targets, angle=0.35),
        trials=trials,
    )


def arrays() -> None:
    one = study(afdm(BandLimitedChannel()), 8000)
    for elements in (8, 64):
        case = with_array(one, elements, one.trials // elements)
        ratio, _, results, _ = race(case.run, one.run, 3)
        print(
            f"{elements} elements: a trial costs {ratio * elements:.1f} of one antenna's, {accuracy(results)}"
        )
    wide = with_array(study(Link(cases.waveform(1024, 14, 72)), 1, 72 * RATE / 122.88e6, 0.17, 0.11), 64, 2)
    print(
        f"64 elements x 1024 x 14: {timed(wide.run, 1)[0] / 2:.2f} s per trial, "
        f"{peak_megabytes(wide.run):.0f} MB"
    )


def fisher() -> None:
    link = afdm(ChirpChannel.lyu_shi(), 1024)
    target = Target(baseline.DELAY / RATE, baseline.DOPPLER * link.waveform.subcarrier_spacing)
    ratio, seconds, dense, bound = race(
        lambda: baseline.dense_delay_std(1024), lambda: crb(link, target, snr_db=baseline.SNR_DB)
    )
    print(
        f"averaged FIM, N = 1024: {seconds * 1e3:.0f} ms, {ratio:.0f}x dense, bounds differ by "
        f"{abs(bound.delay_std * RATE / dense - 1):.0e}"
    )


def captures() -> None:
    rng = np.random.default_rng(0)
    waveform = afdm(BandLimitedChannel()).waveform
    frame = waveform.modulate(waveform.random_symbols(rng))
    for length in (2**21, 2**24):
        samples = rng.normal(size=2 * length).view(complex) / 10
        samples[1000 : 1000 + len(frame)] += frame
        search = partial(find_occurrences, samples, frame, sample_rate=RATE, progress=False)
        seconds, (occurrence,) = timed(search, 1)
        error = abs(occurrence.delay - 1000 / RATE) / occurrence.delay_std
        print(
            f"capture of {length} samples: {length / seconds / 1e6:.1f} million samples/s, "
            f"{peak_megabytes(search):.0f} MB, error {error:.2f} root CRBs"
        )


GROUPS = {
    group.__name__: group for group in (trials, peer, workers, scaling, large, arrays, fisher, captures)
}

if __name__ == "__main__":
    if not set(sys.argv[1:]) <= set(GROUPS):
        sys.exit(__doc__)
    with threadpool_limits(1):
        for name in sys.argv[1:] or GROUPS:
            GROUPS[name]()
