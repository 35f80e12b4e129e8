"""A 77 GHz car radar: how far, and how well, do FMCW, OFDM and AFDM see the car ahead?"""

import matplotlib.pyplot as plt
import numpy as np

from estimators import Detector, SearchWindow
from scenarios import MonteCarlo, Sweep
from waveforms import AFDM, OFDM, LinearArray, LinearChirp, Link, LinkBudget, Target, TimeDivision

CARRIER = 77e9
BANDWIDTH = 50e6
radar = LinkBudget(carrier=CARRIER, power=0.02, tx_gain_db=15, rx_gain_db=15, noise_figure_db=12, loss_db=3)

# 8 chirps or symbols last 27 µs. A real frame is a hundred times as long, and measures speed more finely.
grid = {"n_subcarriers": 128, "n_symbols": 8, "prefix_length": 40, "sample_rate": BANDWIDTH}
# FMCW samples only while it sweeps, so it loses the end of a far echo, and much of it with sweeps so short.
waveforms = {"FMCW": LinearChirp(**grid, idle=True), "OFDM": OFDM(**grid), "AFDM": AFDM.from_wraps(3, **grid)}
# Two transmit elements take turns, which makes the four receive elements a virtual array of eight.
arrays = {"rx_array": LinearArray(4), "tx_array": LinearArray(2, spacing=2)}
links = {name: Link(waveform, carrier=CARRIER, **arrays) for name, waveform in waveforms.items()}

# Search up to 115 m, ±70 m/s and ±45°.
limit = Target.from_range(115, speed=70, carrier=CARRIER)
window = SearchWindow((0, limit.delay), (-limit.doppler, limit.doppler), angle=np.radians([-45, 45]))


def study(range):
    """Simulate a car of 10 m², 8° off the axis and closing at 20 m/s, whose echo fades between frames."""
    return MonteCarlo(
        links=links,
        estimators={"detector": Detector(window, false_alarm=1e-3, max_targets=1)},
        targets=Target.from_range(range, speed=20, carrier=CARRIER, angle=np.radians(8)),
        snr_db=radar.snr_db(range=range, rcs=10, link=links["OFDM"], symbols=TimeDivision()),  # for all links
        symbols=TimeDivision(),
        fluctuation="swerling3",
        trials=100,
    )


results = Sweep(study, {"range": [20, 40, 60, 80, 100]}).run(workers=2)
print(results.select(link="FMCW").table(["range", "speed", "angle"]), results.summary(), sep="\n\n")

accuracy, detection = plt.figure(figsize=(8, 7.5), layout="constrained").subfigures(1, 2)
results.plot(["range", "speed", "angle"], ax=accuracy.subplots(3))
results.plot_detection(ax=detection.subplots(2))
plt.savefig("car_radar.png", dpi=150)
