"""Processor time of a map of 100 × 100 positions and three pairs, at NR sizes.

OMP_NUM_THREADS=1 python benchmarks/coverage.py
"""

import time

from scenarios import coverage_map
from waveforms import LinearArray, Link, LinkBudget, NewRadio, PilotFrame, RadarPair

budget = LinkBudget(carrier=3.5e9, power=20, tx_gain_db=8, rx_gain_db=8, noise_figure_db=5)
for blocks in (24, 273):
    nr = NewRadio(numerology=1, resource_blocks=blocks)
    for name, symbols in (
        ("positioning signal", PilotFrame.positioning(nr, symbols=range(12))),
        ("data", None),
    ):
        links = [Link(nr, rx_array=LinearArray(8)) for _ in range(3)]  # separate ones share no work
        receivers = [(200, 0), (-200, 0), (0, 200)]
        pairs = [
            RadarPair(link, (0, -200), rx, carrier=3.5e9) for link, rx in zip(links, receivers, strict=True)
        ]
        start = time.process_time()
        coverage = coverage_map(pairs, [(-300, 300)] * 2, budget=budget, rcs=0.05, symbols=symbols)
        seconds = time.process_time() - start
        print(f"{nr.label}, {name}: {seconds:.1f} s. {coverage.summary().splitlines()[0]}")
