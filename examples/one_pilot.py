"""One pilot: AFDM measures delay as well as a full frame does, and OFDM cannot see it at all."""

import matplotlib.pyplot as plt

from bounds import crb
from estimators import MaximumLikelihood, PilotPeak, SearchWindow
from scenarios import MonteCarlo, plot_ambiguity, preset
from waveforms import CyclicChannel, Link, Pilot, ambiguity_function

point = preset("paper")
afdm = Link(point.afdm, CyclicChannel())
ofdm = Link(point.ofdm, CyclicChannel())
_, axes = plt.subplots(1, 3, figsize=(15, 4.2), layout="constrained")
for link, ax in zip((afdm, ofdm), axes, strict=False):
    print(crb(link, point.target, snr_db=15, symbols=Pilot()))  # for OFDM, with a warning
    plot_ambiguity(ambiguity_function(link, symbols=Pilot(), n_frames=1), ax=ax)

# One pilot's echo repeats every C = 9 subcarrier spacings, so the window must be narrower.
max_doppler = 4.45 * point.afdm.subcarrier_spacing
window = SearchWindow(point.window.delay, (-max_doppler, max_doppler))
results = MonteCarlo(
    links={"AFDM": afdm},
    estimators={"ML": MaximumLikelihood(window), "pilot peak": PilotPeak(window)},
    symbols=Pilot(),
    targets=point.target,
    snr_db=range(-10, 31, 5),
    trials=500,
).run()
print(results.table(), results.summary(), sep="\n\n")
results.plot("delay", ax=axes[2])
plt.savefig("one_pilot.png", dpi=150)
