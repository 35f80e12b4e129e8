"""My estimator against the CRB: the centroid of the delay-Doppler map's main lobe."""

import attrs
import matplotlib.pyplot as plt
import numpy as np

from estimators import Estimate, Estimator, MaximumLikelihood, SearchWindow, check_estimator
from scenarios import MonteCarlo, preset
from waveforms import Link


@attrs.frozen
class Centroid(Estimator):
    window: SearchWindow

    def estimate(self, link, received, symbols):
        delays = np.linspace(*self.window.delay, 17)
        dopplers = np.linspace(*self.window.doppler, 41)
        power = link.delay_doppler_map(received, symbols, delays=delays, dopplers=dopplers)
        weights = np.maximum(power - 0.5 * power.max(axis=(-2, -1), keepdims=True), 0)
        weights /= weights.sum(axis=(-2, -1), keepdims=True)
        return Estimate(delay=weights.sum(axis=-1) @ delays, doppler=weights.sum(axis=-2) @ dopplers)


point = preset("paper")
link = Link(point.afdm)
centroid = Centroid(point.window)
check_estimator(centroid, link, point.window, tolerance=0.2)

results = MonteCarlo(
    links={"AFDM": link},
    estimators={"centroid": centroid, "ML": MaximumLikelihood(point.window)},
    targets=point.target,
    snr_db=range(-15, 36, 5),
    trials=500,
).run()
print(results.table(), results.summary(), sep="\n\n")
results.plot()
plt.savefig("my_estimator.png", dpi=150)
