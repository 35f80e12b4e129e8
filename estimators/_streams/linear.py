"""Least squares on an echo, its two derivatives and a constant: one Gauss-Newton step with a DC term.

The derivatives absorb a small error in delay and Doppler, so an echo that has a mean of its own is not
mistaken for DC. The same Gram matrix gives the Fisher information, and thus the Cramér-Rao bound (Kay, 1993).
"""

from typing import NamedTuple

import numpy as np

from waveforms._core import Array, gram

ROUNDING = 1e-11  # the fraction of a noise-free segment's energy that a fit may leave
_DC_EVIDENCE = 10  # the log-likelihood ratio above which a segment gets a DC term of its own
_MIN_DC_ENERGY = 0.02  # if the echo explains all but this fraction of a constant, the two cannot be separated

# The rows of the Gram matrix. The first three are the Jacobian, and the received samples are last.
_ECHO, _DELAY, _DOPPLER, _CONSTANT, _RECEIVED = range(5)


class LinearFit(NamedTuple):
    """A least-squares fit of the echo and its derivatives to each of several segments.

    Attributes
    ----------
    samples : ndarray, shape (segments, length)
        The samples without the DC term. Missing ones are replaced by what the fit predicts.
    offsets : ndarray, shape (segments,)
        The DC terms, or 0 where there is no evidence of one.
    scores : ndarray, shape (segments,)
        The fraction of the energy without DC that the fit explains, times the fraction of samples present.
    gram : ndarray, shape (segments, 4, 4)
        The Gram matrix of the echo, its derivatives and the constant, over the samples present.
    """

    samples: Array
    offsets: Array
    scores: Array
    gram: Array


def linear_fit(jacobians: Array, constant: Array, received: Array, present: Array) -> LinearFit:
    """Fit `jacobians` (segments, 3, length), and `constant` if needed, to `received` (segments, length).

    `constant` is what a DC term of 1 looks like in `received`. Only the samples `present` count.
    """
    length = received.shape[1]
    n_present = present.sum(axis=1)
    has_gaps = not present.all()
    rows = np.concatenate([jacobians, constant[:, None], received[:, None]], axis=1)
    if has_gaps:
        rows = rows * present[:, None]
    inner = gram(rows)

    # Project the Jacobian out of the constant and the received samples. That leaves a 2×2 Gram matrix.
    weights = np.linalg.solve(inner[:, :3, :3] + 1e-12 * length * np.eye(3), inner[:, :3, 3:])
    projected = inner[:, 3:, 3:] - inner[:, 3:, :3] @ weights
    constant_energy = projected[:, 0, 0].real
    residual_energy = projected[:, 1, 1].real
    total_energy = inner[:, _RECEIVED, _RECEIVED].real
    rounding = ROUNDING * total_energy + 1e-300

    is_separable = constant_energy > _MIN_DC_ENERGY * n_present
    offsets = projected[:, 0, 1] / np.where(is_separable, constant_energy, np.inf)
    dc_energy = np.abs(offsets) ** 2 * np.maximum(constant_energy, 0)
    log_ratio = (n_present - 4) * np.log1p(dc_energy / np.maximum(residual_energy - dc_energy, rounding))
    has_dc = log_ratio > _DC_EVIDENCE
    offsets *= has_dc

    samples = received - offsets[:, None] * constant
    cross_term = 2 * (offsets.conj() * inner[:, _CONSTANT, _RECEIVED]).real
    energy_without_dc = total_energy - cross_term + n_present * np.abs(offsets) ** 2
    explained = energy_without_dc - residual_energy + dc_energy * has_dc
    scores = explained / np.maximum(energy_without_dc, rounding)
    if has_gaps:
        echo_weights = weights[..., 1] - offsets[:, None] * weights[..., 0]
        samples = np.where(present, samples, (echo_weights[:, None] @ jacobians)[:, 0])
    return LinearFit(samples, offsets, scores * n_present / length, inner[:, :_RECEIVED, :_RECEIVED])


def unit_errors(inner: Array, with_offset: bool) -> tuple[float, float]:
    """Return the root CRBs of delay and Doppler at an SNR of 1, in samples and cells.

    `inner` is one `LinearFit.gram`. A bound is infinite if its coordinate cannot be measured.
    """
    negligible = 1e-12 * inner.diagonal().real
    nuisances = (_ECHO, _CONSTANT) if with_offset else (_ECHO,)
    for k in nuisances:
        inner = inner - np.outer(inner[:, k], inner[k]) / max(inner[k, k].real, 1e-300)
    information = inner.real.tolist()
    coupling = information[_DELAY][_DOPPLER]

    def root_crb(wanted: int, other: int) -> float:
        remaining = information[wanted][wanted]
        if information[other][other] > negligible[other]:
            remaining -= coupling**2 / information[other][other]
        return (2 * remaining) ** -0.5 if remaining > negligible[wanted] else np.inf

    return root_crb(_DELAY, _DOPPLER), root_crb(_DOPPLER, _DELAY)
