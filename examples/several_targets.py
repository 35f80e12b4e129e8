"""A strong and a weak target whose number is unknown: detection and false-alarm rates."""

import matplotlib.pyplot as plt

from estimators import Detector
from scenarios import MonteCarlo, preset
from waveforms import Link, Target

point = preset("paper")
results = MonteCarlo(
    links={"AFDM": Link(point.afdm)},
    estimators={"detector": Detector(point.window, false_alarm=1e-2)},
    targets=[point.target, Target(delay=150e-9, doppler=200e3, gain=0.3)],
    snr_db=range(-18, 10, 3),
    trials=500,
).run()
print(results.table(), results.summary(), sep="\n\n")
results.plot_detection()
plt.savefig("several_targets.png", dpi=150)
