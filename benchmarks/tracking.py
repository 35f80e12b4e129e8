"""Processor time of the bound along a track of 1,000 steps.

OMP_NUM_THREADS=1 python benchmarks/tracking.py
"""

import time

import numpy as np

from bounds import tracking_crb
from waveforms import OFDM, Link, LinkBudget, NewRadio, PilotFrame, PlanarArray, RadarPair

STEPS = 1000
INTERVAL = 0.1
STATIONS = {(-150, -90, 25): 0.54, (150, -90, 25): 2.6, (0, 170, 25): -1.57}  # each with its broadside

# The target circles once, and climbs.
turn_rate = 2 * np.pi / (STEPS * INTERVAL)
times = INTERVAL * np.arange(STEPS)
turns = turn_rate * times
positions = np.column_stack([60 * np.cos(turns), 60 * np.sin(turns), 40 + 0.3 * times])
velocities = np.gradient(positions, INTERVAL, axis=0)

cases = {"OFDM 128, no array": (Link(OFDM(n_subcarriers=128, sample_rate=19.2e6, prefix_length=32)), None)}
for blocks in (24, 273):
    nr = NewRadio(numerology=1, resource_blocks=blocks)
    frame = PilotFrame.positioning(nr, symbols=range(12))
    cases[f"{nr.label}, 8 × 8 panels"] = (Link(nr, rx_array=PlanarArray(8, 8)), frame)

for name, (link, symbols) in cases.items():
    pairs = [
        RadarPair(link, station, carrier=3.5e9, broadside=bearing, pattern="38.901")
        for station, bearing in STATIONS.items()
    ]
    start = time.process_time()
    track = tracking_crb(
        pairs,
        positions,
        velocities,
        budget=LinkBudget(carrier=3.5e9, power=20, noise_figure_db=5),
        rcs=0.05,
        symbols=symbols,
        interval=INTERVAL,
        acceleration_density=1,
        prior_std=(10, 10),
    )
    seconds = time.process_time() - start
    print(f"{name}: {seconds:.2f} s. The last position bound is {track.position_std[-1]:.3g} m.")
