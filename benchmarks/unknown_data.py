"""Processor time and peak memory of the bound with unknown data, at 1024 subcarriers.

OMP_NUM_THREADS=1 python benchmarks/unknown_data.py CASE
"""

import resource
import sys
import time

from bounds import crb
from waveforms import AFDM, OFDM, OTFS, CyclicChannel, Link, PilotFrame, Target

GRID = {"n_subcarriers": 1024, "sample_rate": 1024 * 120e3, "prefix_length": 72}
PATHS = [Target(100e-9, 5e3), Target(210e-9, -3e3, 0.7j), Target(400e-9, 9e3, -0.5)]

afdm, ofdm, otfs = (
    AFDM.from_wraps(1, **GRID, n_symbols=14),
    OFDM(**GRID, n_symbols=14),
    OTFS(**GRID, n_symbols=14),
)
short, cyclic = OFDM(**GRID, n_symbols=2), CyclicChannel()
CASES = {
    "embedded-1": (Link(afdm, cyclic), PilotFrame.embedded(afdm), 1),
    "comb-3": (Link(ofdm, cyclic), PilotFrame.comb(ofdm, stagger=True), 3),
    "otfs-1": (Link(otfs, cyclic), PilotFrame.embedded(otfs, guard=(3, 72)), 1),
    "otfs-3": (Link(otfs, cyclic), PilotFrame.embedded(otfs, guard=(3, 72)), 3),
    "band-limited-1": (Link(short), PilotFrame.comb(short), 1),
}

if __name__ == "__main__":
    if len(sys.argv) != 2 or sys.argv[1] not in CASES:
        sys.exit(f"Pass one of {', '.join(CASES)}.")
    link, frame, count = CASES[sys.argv[1]]
    start = time.process_time()
    crb(link, PATHS[:count], snr_db=15, symbols=frame, data="unknown")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss  # in kB on Linux
    print(f"{time.process_time() - start:.1f} s, {peak / 1024:.0f} MB")
