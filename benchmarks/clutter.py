"""Processor time and peak memory in clutter 40 dB over the target.

OMP_NUM_THREADS=1 python benchmarks/clutter.py [ofdm] [slot] [10ms]

The peak memory is that of the process so far, so name one case to measure its own.
"""

import resource
import sys
import time
from functools import partial

import numpy as np

from bounds import crb
from estimators import Detector, MaximumLikelihood, SearchWindow
from waveforms import OFDM, Clutter, LinearArray, Link, NewRadio, Target


def timed(what, work):
    start = time.process_time()
    result = work()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024  # it is in kB on Linux
    print(f"  {what}: {time.process_time() - start:.1f} s, {peak:.0f} MB")
    return result


def run(link, target, snr_db, estimators):
    bound = timed("crb", partial(crb, link, target, snr_db=snr_db)).delay_std
    rng = np.random.default_rng(0)
    x = link.random_symbols(rng)
    y = timed("receive", partial(link.receive, x, target, snr_db=snr_db, rng=rng))
    for estimator in estimators:
        estimate = timed(type(estimator).__name__, partial(estimator.estimate, link, y, x))
        print(f"    its delay errs by {(np.ravel(estimate.delay)[0] - target.delay) / bound:+.1f} root CRBs")


def ofdm():
    """OFDM 1024 × 14, with clutter over 72 samples."""
    waveform = OFDM(n_subcarriers=1024, n_symbols=14, prefix_length=72, sample_rate=1024.0)
    window = SearchWindow((0, 72 / 1024), (-0.17, 0.17))
    link = Link(waveform, clutter=Clutter(window.delay, 1e4, 0.002))
    run(link, Target(40.9 / 1024, 0.05), 10, [MaximumLikelihood(window), Detector(window)])


def new_radio(n_symbols, estimators):
    """A drone at 300 m and 20 m/s among buildings, at 3.5 GHz and 100 MHz, on 8 elements."""
    waveform = NewRadio(numerology=1, resource_blocks=273, n_symbols=n_symbols)
    link = Link(waveform, rx_array=LinearArray(8), clutter=Clutter((0, 2.3e-6), 1e4, 20))
    run(link, Target(2e-6, 467, angle=0.3), -25, estimators)


CELL = SearchWindow((0, 2.3e-6), (-2000, 2000), angle=(-1, 1))
CASES = {
    "ofdm": ofdm,
    "slot": partial(new_radio, 14, [MaximumLikelihood(CELL)]),
    "10ms": partial(new_radio, 280, []),
}
for name in sys.argv[1:] or CASES:
    print(name)
    CASES[name]()
