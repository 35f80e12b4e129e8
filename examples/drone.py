"""A drone among buildings, seen by three 5G base stations: from the link budget to metres."""

import matplotlib.pyplot as plt
import numpy as np

from bounds import crb, position_crb
from estimators import MaximumLikelihood, SearchWindow, locate
from scenarios import coverage_map
from waveforms import Clutter, Link, LinkBudget, NewRadio, PilotFrame, RadarPair

CARRIER = 28e9
RCS = 10 ** (-12.81 / 10)  # m², for a small drone in 3GPP TR 38.901
budget = LinkBudget(carrier=CARRIER, power=1, tx_gain_db=15, rx_gain_db=15, noise_figure_db=7)

# Eight resource blocks keep this quick. Each station listens to its own signal, on its own comb.
nr = NewRadio(numerology=2, resource_blocks=8, n_symbols=28)
frames = [PilotFrame.positioning(nr, sequence_id=k, offset=k, symbols=range(12)) for k in range(3)]
# With a budget, the clutter's power is its ratio to the noise: here 30 dB.
link = Link(nr, clutter=Clutter(delay=(0, 1.1e-6), power=1e3))
pairs = [RadarPair(link, station, carrier=CARRIER) for station in [(-60, -40), (60, -40), (0, 65)]]
options = {"budget": budget, "rcs": RCS, "symbols": frames}

position = (15, 5)  # m
velocity = (12, -9)  # m/s
coverage = coverage_map(pairs, [(-70, 70), (-60, 70)], velocity, points=16, **options)
print(coverage)
coverage.plot().plot(*position, "k+", markersize=12)
plt.savefig("drone.png", dpi=150)

rng = np.random.default_rng(1)
estimates = []
bounds = []
ml = MaximumLikelihood(SearchWindow(delay=(0, 1.1e-6), doppler=(-5e3, 5e3)))
for pair, frame in zip(pairs, frames, strict=True):
    snr_db = pair.snr_db(position, budget=budget, rcs=RCS, symbols=frame)
    target = pair.target(position, velocity, gain=10 ** (snr_db / 20))
    x = link.random_symbols(rng, 100, frame)
    estimates.append(ml.estimate(link, link.receive(x, target, snr_db=snr_db, rng=rng), x))
    bounds.append(crb(link, target, snr_db=snr_db, symbols=frame))

errors = locate(pairs, estimates, covariances=bounds).position - position
print(f"At {position}: {position_crb(pairs, position, velocity, **options)}")
print(f"ML and locate, in 100 trials: {np.sqrt(np.sum(errors**2, axis=1).mean()):.3f} m")
