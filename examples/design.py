"""Which frame measures three paths best, while it carries 2.6 bits per sample of 64-QAM?"""

import matplotlib.pyplot as plt

from estimators import SearchWindow
from scenarios import design_frame
from waveforms import OFDM, QAM, Link, UniformTargets

link = Link(OFDM(n_subcarriers=64, sample_rate=19.2e6, prefix_length=4))
delay_cell, doppler_cell = link.resolution
window = SearchWindow((0, 3 * delay_cell), (-1.5 * doppler_cell, 1.5 * doppler_cell))
scene = UniformTargets(window, gains=[1, 0.7, 0.5], separation=1)

design = design_frame(
    link, scene, snr_db=15, min_rate=2.6, source=QAM(64), gain_phase="independent", effort=0.5
)
print(design)

design.save("frame.json")
design.plot()
plt.savefig("design.png", dpi=150)
