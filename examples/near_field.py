"""Near a large array, the wavefront's curvature gives a better range than the bandwidth does.

A line of 64 elements at 28 GHz is 34 cm long, and the signal is 20 MHz wide. The bound from the delay is the
same at every distance, and that from the curvature grows as the distance squared. ML attains both. A
far-field receiver has only the delay, and close to the array its plane wave no longer fits the echo.
"""

import warnings

import attrs
import matplotlib.pyplot as plt
import numpy as np

from estimators import MaximumLikelihood, SearchWindow
from scenarios import MonteCarlo, Sweep
from waveforms import OFDM, LinearArray, Link, Target

CARRIER = 28e9
DISTANCES = [0.5, 1, 2, 4, 8]  # metres

waveform = OFDM(n_subcarriers=32, sample_rate=20e6, prefix_length=2)
centred_line = LinearArray.from_positions(0.5 * (np.arange(64) - 31.5))
link = Link(waveform, rx_array=centred_line, carrier=CARRIER, near_field=True)
window = SearchWindow(delay=(-50e-9, 100e-9), doppler=(0, 0), angle=(0, 0.7), distance=(0.4, 30))


def study(distance):
    return MonteCarlo(
        links={"near": link, "far": link},
        assumed={"far": attrs.evolve(link, near_field=False)},
        estimators={"ML": MaximumLikelihood(window)},
        targets=Target.from_range(distance, carrier=CARRIER, angle=0.35, near_field=True),
        snr_db=0,
        trials=150,
    )


warnings.filterwarnings("ignore", message=".*the estimators assume")  # that mismatch is the point here
results = Sweep(study, {"distance": DISTANCES}).run()

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
metres_per_second = link.wave_speed / 2
curves = [
    (left, "near", "distance", 1, "oC0", "From the curvature"),
    (left, "near", "delay", metres_per_second, "sC1", "From the bandwidth"),
    (left, "far", "delay", metres_per_second, "x:C3", "Far-field receiver"),
    (right, "near", "angle", np.degrees(1), "oC0", "Near-field receiver"),
    (right, "far", "angle", np.degrees(1), "x:C3", "Far-field receiver"),
]
for panel, receiver, parameter, scale, style, label in curves:
    rows = results.select(link=receiver, parameter=parameter)
    panel.loglog(DISTANCES, scale * rows.column("rmse"), style, label=label)
    if receiver == "near":
        panel.loglog(DISTANCES, scale * rows.column("frame_crb"), color=style[-2:])
        print(f"RMSE over the root CRB in {parameter}: {rows.column('ratio').round(2)}")
for panel, label in ((left, "Range RMSE (m)"), (right, "Angle RMSE (°)")):
    panel.set(xlabel="Distance (m)", ylabel=label)
    panel.set_xticks(DISTANCES, DISTANCES)
    panel.set_xticks([], minor=True)
    panel.legend()
figure.suptitle("ML (markers) and root CRBs (solid lines), at 0 dB per element", fontsize="medium")
figure.savefig("near_field.png", dpi=150)
