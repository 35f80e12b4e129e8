"""Studies at the sizes that people simulate, timed here and, in turns, in another checkout.

    python benchmarks/cases.py [--against FOLDER] [--rounds N] [NAME ...]

FOLDER may hold any version from commit 48a2dce on.
"""

import argparse
import json
import os
import subprocess
import sys
import time
from pathlib import Path
from statistics import median
from typing import NamedTuple

from estimators import MaximumLikelihood, PilotAidedML, SearchWindow
from scenarios import MonteCarlo
from waveforms import AFDM, OFDM, OTFS, Clutter, CyclicChannel, Link, PilotFrame, Target, Waveform


class Case(NamedTuple):
    """Delays are in samples and Dopplers in subcarrier spacings. The window spans the prefix and ±`reach`.

    With a `frame`, the receiver knows only its pilots.
    """

    link: Link
    targets: list[tuple[float, float, complex]]
    reach: float
    snr_db: range
    trials: int
    frame: PilotFrame | None = None

    def study(self) -> MonteCarlo:
        waveform = self.link.waveform
        rate = waveform.sample_rate
        spacing = waveform.subcarrier_spacing
        window = SearchWindow(
            (0, waveform.prefix_length / rate), (-self.reach * spacing, self.reach * spacing)
        )
        estimator = MaximumLikelihood if self.frame is None else PilotAidedML
        return MonteCarlo(
            links={"link": self.link},
            estimators={"ML": estimator(window, n_targets=len(self.targets))},
            targets=[Target(delay / rate, doppler * spacing, gain) for delay, doppler, gain in self.targets],
            snr_db=self.snr_db,
            trials=self.trials,
            seed=1,
            symbols=self.frame,
            data="known" if self.frame is None else "unknown",
        )


def waveform(size: int, count: int, prefix: int, wraps: int = 0) -> Waveform:
    """Return OFDM, or AFDM with C = `wraps`, at a spacing of 120 kHz."""
    grid = {"n_subcarriers": size, "n_symbols": count, "prefix_length": prefix, "sample_rate": size * 120e3}
    return AFDM.from_wraps(wraps, **grid) if wraps else OFDM(**grid)


CAR = [(40.3, 0.11, 1.0)]
CROWD = [(1.3 + 1.9 * k, 2.3 * k % 7 - 3.4, 0.9**k) for k in range(8)]
THREE_PATHS = [(0.4, 0.13, 1), (2.31, -0.12, 0.7j), (4.9, 0.04, -0.5)]
NO_ICI = Link(waveform(64, 16, 16), CyclicChannel(ici=False))
SHORT = waveform(128, 1, 8, 5)
SLOT = waveform(256, 14, 18)
ZAK = OTFS(n_subcarriers=64, n_symbols=16, prefix_length=8, sample_rate=64 * 120e3)
GROUND = Clutter(delay=(0, 8 / SHORT.sample_rate), power=1e3, doppler_std=1e3)
CASES = {
    "curve-128": Case(Link(waveform(128, 1, 4, 9)), [(1.31, -4.2, 1)], 5, range(-15, 35, 5), 2000),
    "curve-64x16": Case(NO_ICI, [(5.3, 0.07, 1)], 0.2, range(-25, 25, 5), 1500),
    "one-snr-64x16": Case(NO_ICI, [(5.3, 0.07, 1)], 0.2, range(10, 11), 10_000),
    "curve-1024x14": Case(Link(waveform(1024, 14, 72)), CAR, 0.17, range(-35, 15, 5), 20),
    **{f"long-{m}": Case(Link(waveform(1024, m, 72, 3)), CAR, 0.17, range(1), 4) for m in (14, 140)},
    **{
        f"targets-{k}": Case(Link(waveform(256, 1, 16, 9)), CROWD[:k], 4, range(15, 16), 1600 // k)
        for k in (4, 8)
    },
    "clutter-128": Case(Link(SHORT, clutter=GROUND), [(1.3, 1.2, 1)], 2, range(-10, 40, 10), 100),
    "pilots-one-path": Case(
        Link(SHORT), [(1.3, 0.7, 1)], 2, range(-10, 40, 10), 100, PilotFrame.embedded(SHORT, guard=20)
    ),
    "pilots-otfs": Case(
        Link(ZAK), THREE_PATHS, 0.2, range(15, 16), 8, PilotFrame.embedded(ZAK, guard=(4, 8))
    ),
    "pilots-256x14": Case(
        Link(SLOT), THREE_PATHS, 0.2, range(15, 16), 8, PilotFrame.comb(SLOT, spacing=4, pilot_share=0.25)
    ),
}


def measure(name: str) -> tuple[float, float]:
    """Return the processor seconds, and the worst RMSE over the bound at the highest SNR."""
    study = CASES[name].study()
    start = time.process_time()
    results = study.run(progress=False)
    seconds = time.process_time() - start
    ratios = results.select(snr_db=CASES[name].snr_db[-1]).column("ratio")
    return seconds, float(ratios.max())


def in_checkout(folder: Path, name: str) -> list[float]:
    """Run `measure` in a fresh process on one thread, with the packages in `folder`."""
    environment = {**os.environ, "PYTHONPATH": str(folder.resolve()), "OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, __file__, "--inner", name]
    return json.loads(subprocess.run(command, env=environment, capture_output=True, check=True).stdout)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(CASES))
    parser.add_argument("--against", type=Path, metavar="FOLDER")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--inner", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.inner:
        print(json.dumps(measure(arguments.inner)))
        return
    folders = [Path(__file__).parents[1]]
    if arguments.against:
        folders.append(arguments.against)
    for name in arguments.names or CASES:
        rounds = [[in_checkout(folder, name) for folder in folders] for _ in range(arguments.rounds)]
        seconds = median(ours[0] for ours, *_ in rounds)
        line = f"{name}: {seconds:.2f} s, RMSE/CRB {rounds[0][0][1]:.4f}"
        if arguments.against:
            gain = median(theirs[0] / ours[0] for ours, theirs in rounds)
            line += f"; {gain:.2f}x as fast as {arguments.against}, which gives {rounds[0][1][1]:.4f}"
        print(line, flush=True)


if __name__ == "__main__":
    main()
