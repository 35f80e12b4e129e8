"""Processor time of the bound, the rates, the estimator and bit errors in large frames with unknown data.

OMP_NUM_THREADS=1 python benchmarks/unknown_data.py [bounds] [estimator] [bits] [detector]
"""

import resource
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from bounds import achievable_rate, crb
from estimators import Detector, MaximumLikelihood, PilotAidedML, SearchWindow
from scenarios import MonteCarlo, Multipath, bit_error_rate
from waveforms import AFDM, OFDM, OTFS, PSK, QAM, BandLimitedChannel, CyclicChannel, Link, PilotFrame, Target

SPACING = 120e3
PATHS = [(10.3, 0.11, 1), (25.6, -0.05, 0.7j), (40.9, 0.02, -0.5)]


def grid(size: int, count: int) -> dict[str, Any]:
    prefix = size * 9 // 128
    return {"n_subcarriers": size, "n_symbols": count, "prefix_length": prefix, "sample_rate": size * SPACING}


def paths(link: Link) -> list[Target]:
    rate = link.waveform.sample_rate
    return [Target(delay / rate, doppler * SPACING, gain) for delay, doppler, gain in PATHS]


def comb(size: int, count: int, channel: Any) -> tuple[Link, PilotFrame]:
    ofdm = OFDM(**grid(size, count))
    return Link(ofdm, channel), PilotFrame.comb(ofdm, spacing=4, pilot_share=0.25)


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    start = time.process_time()
    result = work()
    return time.process_time() - start, result


def bounds() -> None:
    otfs = OTFS(**grid(1024, 14))
    cyclic = CyclicChannel()
    for name, (link, frame) in {
        "comb 1024 × 14, cyclic": comb(1024, 14, cyclic),
        "comb 1024 × 14, band-limited": comb(1024, 14, BandLimitedChannel()),
        "OTFS 1024 × 14, cyclic": (Link(otfs, cyclic), PilotFrame.embedded(otfs, guard=(3, 72))),
        "comb 4096 × 14, cyclic": comb(4096, 14, cyclic),
        "comb 1024 × 140, cyclic": comb(1024, 140, cyclic),
    }.items():
        options = {"snr_db": 15, "symbols": frame}
        seconds, bound = timed(partial(crb, link, paths(link), data="unknown", **options))
        rates = [
            timed(partial(achievable_rate, link, paths(link), receiver=receiver, **options))[0]
            for receiver in ("optimal", "lmmse")
        ]
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024  # in kB on Linux
        print(
            f"{name}: bound {seconds:.1f} s, standard error {bound.relative_error:.2%}; best rate "
            f"{rates[0]:.1f} s, LMMSE rate {rates[1]:.1f} s; {peak:.0f} MB so far"
        )


def estimator(trials: int = 200) -> None:
    link, frame = comb(1024, 14, CyclicChannel())
    window = SearchWindow((0, 72 / link.waveform.sample_rate), (-0.17 * SPACING, 0.17 * SPACING))
    study = MonteCarlo(
        links={"comb": link},
        estimators={"ML": PilotAidedML(window, n_targets=3)},
        targets=paths(link),
        snr_db=15,
        trials=trials,
        symbols=frame,
        data="unknown",
    )
    seconds, results = timed(partial(study.run, progress=False))
    print(f"PilotAidedML: {seconds / trials:.1f} s per frame, RMSE/CRB {results.column('ratio').round(2)}")


def bits() -> None:
    for name, fading, data in (
        ("noise alone", False, PSK(4)),
        ("fading", True, PSK(4)),
        ("fading", True, QAM(16)),
    ):
        for waveform in (OFDM, partial(AFDM.from_wraps, 3)):
            seconds = []
            for size in (128, 128, 1280, 12800):  # the first warms up
                link = Link(waveform(**grid(size, 1)))
                delays = np.arange(3) * size / 128 * 1.3 / link.waveform.sample_rate
                scene = Multipath(delays=delays, max_doppler=0.1 * SPACING) if fading else None
                run = partial(bit_error_rate, {"link": link}, scene, snr_db=15, trials=20, symbols=data)
                seconds.append(timed(run)[0])
            times = ", ".join(f"{duration:.3f}" for duration in seconds[1:])
            print(f"{link.waveform.label}, {data}, {name}: {times} s at N = 128, 1280 and 12800")


def detector() -> None:
    link = Link(AFDM.from_wraps(9, n_subcarriers=256, sample_rate=256.0, prefix_length=32))
    window = SearchWindow((0, 32 / 256), (-16, 16))
    rng = np.random.default_rng(0)
    scene = [Target((1 + 1.9 * k) / 256, 5 * k % 16 * 1.8 - 14, np.exp(2j * k)) for k in range(16)]
    x = link.random_symbols(rng, 20)
    y = link.receive(x, scene, snr_db=10, rng=rng)
    seconds = [
        min(timed(partial(method.estimate, link, y, x))[0] for _ in range(3))
        for method in (MaximumLikelihood(window, 16), Detector(window, max_targets=16))
    ]
    print(f"16 targets: Detector takes {seconds[1] / seconds[0]:.2f} times as long as ML")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    groups = {group.__name__: group for group in (bounds, estimator, bits, detector)}
    for name in sys.argv[1:] or groups:
        groups[name]()
