"""Processor time and peak memory of a design, and its figures on 400 further draws through the public bounds.

OMP_NUM_THREADS=1 python benchmarks/design.py SUBCARRIERS [SEED]
"""

import resource
import sys
import time

import attrs
import numpy as np

from bounds import achievable_rate, crb
from estimators import SearchWindow
from scenarios import design_frame
from waveforms import OFDM, QAM, Link, UniformTargets

size = int(sys.argv[1])
seed = int(sys.argv[2]) if len(sys.argv) > 2 else 0
link = Link(OFDM(n_subcarriers=size, sample_rate=float(size), prefix_length=4))
window = SearchWindow((0, 3 / size), (-1.5, 1.5))
scene = UniformTargets(window, gains=[1, 0.7, 0.5], separation=1, resolution=link.resolution)

start = time.process_time()
design = design_frame(
    link, scene, snr_db=15, min_rate=2.6, source=QAM(64), gain_phase="independent", seed=seed
)
megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024  # it is in kB on Linux
print(f"{time.process_time() - start:.1f} s, {megabytes:.0f} MB\n{design}")

rng = np.random.default_rng(2**32)
options = {"snr_db": 15, "symbols": design.frame}
log_bounds = []
rates = []
for _ in range(400):
    paths = [
        attrs.evolve(path, gain=path.gain * np.exp(2j * np.pi * rng.random())) for path in scene.draw(rng)
    ]
    bound = crb(link, paths, data="unknown", **options)
    log_bounds.append(np.log([bound.delay_std * size, bound.doppler_std]))
    rates.append(
        achievable_rate(link, paths, receiver="lmmse", csi="estimated", constellation=QAM(64), **options)
    )
print(f"Checked: {np.exp(np.mean(log_bounds)):.4f} cells at {np.mean(rates):.3f} bits")
