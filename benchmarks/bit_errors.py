"""Processor time of bit errors in TDL-C, at OFDM 256 × 14, and the same in Sionna if it is installed.

OMP_NUM_THREADS=1 python benchmarks/bit_errors.py
"""

import time
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from importlib.util import find_spec
from statistics import median
from typing import Any

import numpy as np

from estimators import LMMSE, DataDetector, OneTap
from scenarios import bit_error_rate
from waveforms import OFDM, PSK, Allocation, Link, Multipath, Target

WAVEFORM = OFDM(n_subcarriers=256, n_symbols=14, prefix_length=18, sample_rate=30.72e6)
DELAY_SPREAD = 50e-9
MAX_DOPPLER = 500
PROFILE = Multipath.profile("TDL-C", delay_spread=DELAY_SPREAD, max_doppler=MAX_DOPPLER)
SNR_DB = range(0, 21, 5)
TRIALS = 40
COMPARED_SCENES = 200
ROUNDS = 7


def rates(detector: DataDetector, targets: Any = PROFILE, trials: int = TRIALS, **options: Any) -> Any:
    """Return wavebound's bit error rate at each SNR."""
    links = {"OFDM": Link(WAVEFORM)}
    detectors = {"detector": detector}
    found = bit_error_rate(
        links, targets, snr_db=SNR_DB, trials=trials, detectors=detectors, progress=False, **options
    )
    return found.column("rate")


def rates_in(scenes: Sequence[Sequence[Target]], guard: int) -> Any:
    """Return the rates of `OneTap` in these `scenes`, with `guard` empty subcarriers at each band edge."""
    nulls = WAVEFORM.n_subcarriers // 2 + np.arange(-guard, guard)
    symbols = Allocation(PSK(4), nulls=nulls) if guard else PSK(4)
    by_scene = [
        rates(OneTap(), scene, 2, symbols=symbols, snr_reference=1, seed=seed)
        for seed, scene in enumerate(scenes)
    ]
    return np.mean(by_scene, axis=0)


def seconds(work: Callable[[], Any]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def show(values: Iterable[float]) -> str:
    return " ".join(f"{value:.5f}" for value in values)


def against_sionna() -> None:
    """Time both programs in turns, and compare their error rates in the same channels."""
    import sionna_fading

    rng = np.random.default_rng(0)
    scenes = [PROFILE.draw(rng) for _ in range(COMPARED_SCENES)]
    longest = max(path.delay for path in scenes[0])
    same_paths = sionna_fading.given(WAVEFORM, scenes)
    own_paths = sionna_fading.own_tdl_c(WAVEFORM, DELAY_SPREAD, MAX_DOPPLER)
    for name, channels in {"its own TDL-C": own_paths, "paths drawn beforehand": same_paths}.items():
        theirs = partial(sionna_fading.run, WAVEFORM, channels, longest, TRIALS, SNR_DB)
        times = [(seconds(theirs), seconds(partial(rates, OneTap()))) for _ in range(ROUNDS)]
        print(
            f"Sionna with {name}: {median(their for their, _ in times):.2f} s; "
            f"wavebound is {median(their / our for their, our in times):.2f}x as fast"
        )
    # Sionna truncates the sinc pulse, which changes the channel at the edges of the band.
    for guard in (0, 16):
        print(f"In the same {len(scenes)} channels, with {guard} empty subcarriers at each edge:")
        print(
            "  Sionna   ", show(sionna_fading.run(WAVEFORM, same_paths, longest, len(scenes), SNR_DB, guard))
        )
        print("  wavebound", show(rates_in(scenes, guard)))


if __name__ == "__main__":
    for detector in (LMMSE(), OneTap()):
        found = rates(detector)
        typical = median(seconds(partial(rates, detector)) for _ in range(3))
        print(f"{type(detector).__name__}: {typical:.2f} s, rates {show(found)}")
    if find_spec("sionna") is None:
        print("Sionna: not installed")
    else:
        against_sionna()
