"""Processor time and peak memory of ML in clutter 40 dB over the target, at OFDM 1024 × 14.

OMP_NUM_THREADS=1 python benchmarks/clutter.py
"""

import resource
import time

import numpy as np

from bounds import crb
from estimators import Detector, MaximumLikelihood, SearchWindow
from waveforms import OFDM, BandLimitedChannel, Clutter, CyclicChannel, Link, Target

ofdm = OFDM(n_subcarriers=1024, n_symbols=14, prefix_length=72, sample_rate=1024.0)
window = SearchWindow((0, 72 / 1024), (-0.17, 0.17))
target = Target(40.9 / 1024, 0.05)
for channel in (BandLimitedChannel(), CyclicChannel()):
    link = Link(ofdm, channel, clutter=Clutter(window.delay, 1e4, 0.002))
    rng = np.random.default_rng(0)
    x = link.random_symbols(rng)
    start = time.process_time()
    y = link.receive(x, target, snr_db=10, rng=rng)
    print(f"{channel.label}: the first frame is drawn in {time.process_time() - start:.1f} s")
    bound = crb(link, target, snr_db=10, symbols=x).delay_std
    for estimator in (MaximumLikelihood(window), Detector(window)):
        start = time.process_time()
        error = np.ravel(estimator.estimate(link, y, x).delay)[0] - target.delay
        seconds = time.process_time() - start
        print(f"  {type(estimator).__name__}: {seconds:.1f} s, error {error / bound:+.1f} root CRBs")
print(f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB")  # in kB on Linux
