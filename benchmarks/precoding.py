"""Processor time of a precoder's design, for three users and one target.

OMP_NUM_THREADS=1 python benchmarks/precoding.py [--full]

With --full it also solves the same program over all of 32 elements, which is slow.
"""

import sys
import time
from unittest.mock import patch

from scipy.linalg import null_space

from scenarios import design_precoder
from waveforms import OFDM, CyclicChannel, LinearArray, Link, Target

WAVEFORM = OFDM(n_subcarriers=64, sample_rate=1e6, prefix_length=4)


def timed(n_elements):
    """Return the seconds that a whole design takes, with its checks and comparisons, and its root CRB."""
    link = Link(WAVEFORM, CyclicChannel(), tx_array=LinearArray(n_elements), rx_array=LinearArray(20))
    users = link.tx_array.steering([-0.7, -0.2, 0.45])
    target = Target(delay=1e-6, angle=0.35)
    start = time.process_time()
    design = design_precoder(link, target, snr_db=0, users=users, user_snr_db=20, min_sinr_db=10)
    return time.process_time() - start, design.bound.angle_std


def all_directions(_rows, heard, _lost_share):
    return null_space(heard.conj().T)


print(f"The first design, which imports the solver: {timed(16)[0]:.2f} s")
medians = {}
for n_elements in (16, 32, 256):
    medians[n_elements], root_crb = sorted(timed(n_elements) for _ in range(3))[1]
    print(f"{n_elements} elements: {medians[n_elements]:.3f} s, root CRB {1e6 * root_crb:.4f} µrad")

if "--full" in sys.argv:
    with patch("scenarios._precoding.subspace._further_directions", all_directions):
        seconds, root_crb = timed(32)
    ratio = seconds / medians[32]
    print(f"Over all 32 elements: {seconds:.1f} s ({ratio:.0f} times as long), {1e6 * root_crb:.4f} µrad")
