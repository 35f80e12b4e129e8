"""Processor time of a map of 100 × 100 places and three pairs, at NR sizes.

OMP_NUM_THREADS=1 python benchmarks/coverage.py
"""

import time

import attrs

from scenarios import coverage_map
from waveforms import Clutter, Link, LinkBudget, NewRadio, PilotFrame, PlanarArray, RadarPair

STATIONS = {(-150, -90, 25): 0.54, (150, -90, 25): 2.6, (0, 170, 25): -1.57}  # each with its broadside
BUDGET = LinkBudget(carrier=3.5e9, power=20, noise_figure_db=5)
PANEL = PlanarArray(8, 8)
CLUTTER = Clutter(delay=(0, 1.1e-6), power=1e3)


def report(name, link, symbols):
    """Time one map, or its refusal. Each pair gets its own copy of the link, so that they share no work."""
    pairs = [
        RadarPair(attrs.evolve(link), station, carrier=3.5e9, broadside=bearing, pattern="38.901")
        for station, bearing in STATIONS.items()
    ]
    start = time.process_time()
    try:
        coverage = coverage_map(
            pairs, [(-150, 150)] * 2, (12, -9, 0), height=40, budget=BUDGET, rcs=0.05, symbols=symbols
        )
        outcome = coverage.summary().splitlines()[0]
    except ValueError as refusal:
        outcome = f"Refused: {refusal}"
    print(f"{link.waveform.label}, {name}: {time.process_time() - start:.1f} s. {outcome}", flush=True)


for blocks in (24, 273):
    nr = NewRadio(numerology=1, resource_blocks=blocks)
    positioning = PilotFrame.positioning(nr, symbols=range(12))
    report("8 × 8 receive panels", Link(nr, rx_array=PANEL), positioning)
    report("the same with random data", Link(nr, rx_array=PANEL), None)
    report("8 × 8 panels at both ends", Link(nr, rx_array=PANEL, tx_array=PANEL), positioning)

for blocks in (8, 273):
    nr = NewRadio(numerology=1, resource_blocks=blocks)
    report("one antenna in clutter", Link(nr, clutter=CLUTTER), PilotFrame.positioning(nr, symbols=range(12)))
