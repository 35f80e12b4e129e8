"""A new waveform, from subclass to plot."""

import attrs
import matplotlib.pyplot as plt
import numpy as np
from scipy.linalg import hadamard

from bounds import crb
from estimators import MaximumLikelihood
from scenarios import MonteCarlo, preset
from waveforms import CyclicChannel, Link, Waveform, check_waveform


@attrs.frozen
class Hadamard(Waveform):
    def synthesize(self, grid):
        return grid @ hadamard(self.n_subcarriers) / np.sqrt(self.n_subcarriers)

    def analyze(self, blocks):
        return self.synthesize(blocks)  # this matrix is its own inverse


point = preset("paper")
mine = Hadamard(**point.grid)
check_waveform(mine)

links = {"Hadamard": Link(mine, CyclicChannel()), "OFDM": Link(point.ofdm, CyclicChannel())}
print(crb(links["Hadamard"], point.target, snr_db=15))

results = MonteCarlo(
    links=links,
    estimators={"ML": MaximumLikelihood(point.window)},
    targets=point.target,
    snr_db=range(-15, 21, 5),
    trials=1000,
).run(workers=2)
print(results.table(), results.summary(), sep="\n\n")
results.plot()
plt.savefig("new_waveform.png", dpi=150)
