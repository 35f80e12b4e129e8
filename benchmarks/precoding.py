"""Processor time of a precoder's design, for three users and one target.

OMP_NUM_THREADS=1 python benchmarks/precoding.py [--full]

With --full it also solves the same program over all of 32 elements, in two ways: as the library writes it,
and as the papers do, with a full matrix for each user. That takes minutes.
"""

import sys
import time
from unittest.mock import patch

import cvxpy as cp
import numpy as np
from scipy.linalg import null_space

from scenarios import design_precoder
from scenarios._precoding import search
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


def textbook(subspace, demands):
    """Solve the program with a full Hermitian matrix for each user and for sensing, and return its value."""
    size = subspace.basis.shape[1]
    channels = np.pad(subspace.channels, ((0, 0), (0, size - subspace.n_heard)))
    parts = [cp.Variable((size, size), hermitian=True) for _ in range(len(channels) + 1)]
    total = sum(parts)
    constraints = [part >> 0 for part in parts] + [cp.real(cp.trace(total)) <= 1]
    constraints += [cp.real(row @ total @ row.conj()) >= demands.floor for row in demands.floor_rows]
    for channel, part, sinr, noise in zip(channels, parts, demands.sinr, demands.noise, strict=False):
        constraints.append(cp.real(channel @ ((1 + 1 / sinr) * part - total) @ channel.conj()) >= noise)
    ((forms, columns),) = subspace.costs
    entries = cp.real(forms.reshape(-1, size**2) @ cp.vec(total, order="F"))
    information = cp.reshape(entries, forms.shape[:2], order="C")
    problem = cp.Problem(cp.Minimize(cp.matrix_frac(columns, (information + information.T) / 2)), constraints)
    # With its default settings, Clarabel breaks down on this form.
    settings = {"equilibrate_enable": False, "static_regularization_constant": 1e-6}
    return problem.solve(solver=cp.CLARABEL, max_threads=1, **settings)


print(f"The first design: {timed(16)[0]:.2f} s")
medians = {}
for n_elements in (16, 32, 256):
    medians[n_elements], root_crb = sorted(timed(n_elements) for _ in range(3))[1]
    print(f"{n_elements} elements: {medians[n_elements]:.3f} s, root CRB {1e6 * root_crb:.4f} µrad")

if "--full" in sys.argv:
    with (
        patch("scenarios._precoding.subspace._further_directions", all_directions),
        patch.object(search, "least_cost", wraps=search.least_cost) as solver,
    ):
        seconds, root_crb = timed(32)
    ratio = seconds / medians[32]
    print(f"Over all 32 elements: {seconds:.1f} s ({ratio:.0f} times as long), {1e6 * root_crb:.4f} µrad")

    start = time.process_time()
    value = textbook(*solver.call_args.args)
    seconds = time.process_time() - start
    ratio = seconds / medians[32]
    gap = value / search.least_cost(*solver.call_args.args).value - 1
    print(f"With a matrix per user: {seconds:.1f} s ({ratio:.0f} times as long), cost {gap:+.1e} apart")
