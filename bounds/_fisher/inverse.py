"""Inverting Fisher information that may be singular."""

import numpy as np

from bounds._fisher.parameters import GAIN, PARAMETERS, normalised_information
from waveforms._core import Array, LinkModel

# Normalised information has entries of order 1, good to about 1e-15, so an eigenvalue below this
# would leave a bound with fewer than three digits.
SINGULAR = 1e-12


class UnidentifiableWarning(UserWarning):
    """The data say nothing about a parameter, so its bound is infinite."""


def pseudo_inverse(matrices: Array) -> tuple[Array, Array]:
    """The pseudo-inverses of (count, n, n), and which of the n parameters touch each null space.

    For every other parameter, the pseudo-inverse holds the right bound.
    """
    try:
        inverses = np.linalg.inv(matrices)
        doubtful = ~(np.abs(inverses).max(axis=(1, 2), initial=0) < 1e-3 / SINGULAR)
    except np.linalg.LinAlgError:
        inverses, doubtful = np.empty_like(matrices), np.ones(len(matrices), bool)
    lost = np.zeros(matrices.shape[:2], bool)
    if doubtful.any():
        values, vectors = np.linalg.eigh(matrices[doubtful])
        null = values < SINGULAR * np.maximum(values[:, -1:], 1)
        reciprocals = np.divide(1, values, out=np.zeros_like(values), where=~null)
        inverses[doubtful] = (vectors * reciprocals[:, None]) @ vectors.swapaxes(1, 2)
        lost[doubtful] = (vectors**2 * null[:, None]).sum(axis=2) > SINGULAR
    return inverses, lost


def invert(matrices: Array, known: Array) -> tuple[Array, Array]:
    """Covariance bounds for information (..., n, n), zero for the `known`; and the unidentifiable."""
    free = np.flatnonzero(~known)
    flat = matrices.reshape(-1, *matrices.shape[-2:])
    covariance, lost = np.zeros(flat.shape), np.zeros(flat.shape[:2], bool)
    covariance[:, free[:, None], free], lost[:, free] = pseudo_inverse(flat[:, free[:, None], free])
    # A target whose amplitude can be traded for another's could be traded away, and then be anywhere.
    by_target = lost.reshape(len(flat), -1, len(PARAMETERS))
    by_target[..., len(GAIN) :] |= by_target[..., :1]
    return covariance.reshape(matrices.shape), (lost & ~known).reshape(matrices.shape[:-1])


def position_variances(model: LinkModel, grams: Array, gains: Array) -> Array:
    """The CRB on each target's (delay, Doppler) at an SNR of 1, in SI, shaped (trials, K, 2)."""
    matrices, scales = normalised_information(model, grams, gains)
    covariance, lost = invert(matrices, np.zeros(scales.shape[-1], bool))
    bounds = np.where(lost, np.inf, np.einsum("...ii->...i", covariance) * scales**2)
    return bounds.reshape(*gains.shape, len(PARAMETERS))[..., len(GAIN) :]
