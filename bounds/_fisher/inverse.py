"""Inverting Fisher information that may be singular."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from bounds._fisher.parameters import GAIN, Normalised, normalised_information
from waveforms._core import Array, LinkModel

# Normalised information has entries of order 1, good to about 1e-15, so an eigenvalue below this
# would leave a bound with fewer than three digits.
SINGULAR = 1e-12
_ROUNDING = 4e-15
_TRADED = 1e-9  # of a null space's projector: more than rounding


class UnidentifiableWarning(UserWarning):
    """The data say nothing about a parameter, so its bound is infinite."""


def pseudo_inverse(matrices: Array) -> tuple[Array, Array]:
    """The pseudo-inverses of (count, n, n), and the projectors onto their null spaces.

    For every parameter that the null space leaves alone, the pseudo-inverse holds the right bound.
    """
    try:
        inverses = np.linalg.inv(matrices)
        doubtful = ~(np.abs(inverses).max(axis=(1, 2), initial=0) < 1e-3 / SINGULAR)
    except np.linalg.LinAlgError:
        inverses, doubtful = np.empty_like(matrices), np.ones(len(matrices), bool)
    projectors = np.zeros(matrices.shape)
    if doubtful.any():
        values, vectors = np.linalg.eigh(matrices[doubtful])
        null = values < SINGULAR * np.maximum(values[:, -1:], 1)
        reciprocals = np.divide(1, values, out=np.zeros_like(values), where=~null)
        inverses[doubtful] = (vectors * reciprocals[:, None]) @ vectors.swapaxes(1, 2)
        # Rounding tilts a null vector towards each weak direction, by its size over that eigenvalue.
        tilt = _ROUNDING * np.linalg.norm(inverses[doubtful], axis=2)
        basis = vectors * null[:, None]
        basis[np.linalg.norm(basis, axis=2) < tilt] = 0
        projectors[doubtful] = basis @ basis.swapaxes(1, 2)
    return inverses, projectors


def relative_error(samples: Array, covariance: Array) -> float:
    """The largest relative standard error of a root bound, for the mean of `samples` (count, ..., n, n) of
    the information, whose inverse is `covariance`. Parameters with no variance do not count."""
    own = np.einsum("...ii->...i", covariance)
    influence = np.einsum("...ii->...i", covariance @ samples @ covariance)[:, own > 0] / own[own > 0]
    return float(influence.std(axis=0, ddof=1).max(initial=0) / np.sqrt(len(samples)) / 2)


class Inverse(NamedTuple):
    """A bound on the covariance in normalised units, and which parameters are `lost`: unidentifiable."""

    covariance: Array
    lost: Array

    def variances(self, scales: Array) -> Array:
        """The bound on each parameter's variance in SI: 0 if it is known, infinite if it is lost."""
        own = np.einsum("...ii->...i", self.covariance)
        return np.where(self.lost, np.inf, own * np.where(np.isinf(scales), 0, scales) ** 2)


def invert(information: Normalised, known: Array) -> Inverse:
    """The inverse of `information` over the parameters that are not `known`, a mask (K, parameters)."""
    matrices, free = information.matrix, np.flatnonzero(~known)
    flat = matrices.reshape(-1, *matrices.shape[-2:])
    covariance, null = np.zeros((2, *flat.shape))
    covariance[:, free[:, None], free], null[:, free[:, None], free] = pseudo_inverse(
        flat[:, free[:, None], free]
    )
    lost = np.einsum("fii->fi", null).reshape(len(flat), *known.shape) > SINGULAR
    # A target with no echo, or whose amplitude can be traded away for another's, could be anywhere.
    silent = np.einsum("fii->fi", flat)[:, :: known.shape[1]] < SINGULAR
    trades = np.abs(null[:, :: known.shape[1]]).reshape(len(flat), len(known), *known.shape).max(axis=3)
    traded = (trades * ~np.eye(len(known), dtype=bool)).max(axis=2) > _TRADED
    lost[..., len(GAIN) :] |= ((silent | traded) & lost[..., 0])[..., None]
    lost = lost.reshape(matrices.shape[:-1]) | np.isinf(information.scales)
    return Inverse(covariance.reshape(matrices.shape), lost & ~known.ravel())


def position_variances(
    model: LinkModel, grams: Array, coords: Array, gains: Array, known: Collection[str] = ()
) -> Array:
    """The CRB on each coordinate of each target at an SNR of 1, in SI, shaped (trials, K, D).

    `known` names coordinates that need no estimating; their own bound is 0.
    """
    return coordinate_variances(model, normalised_information(model, grams, coords, gains), known)


def coordinate_variances(model: LinkModel, information: Normalised, known: Collection[str]) -> Array:
    """The bound that `information` puts on each coordinate of each target, shaped (..., K, D)."""
    own = [name in known for name in (*GAIN, *model.names)]
    mask = np.tile(own, (information.scales.shape[-1] // len(own), 1))
    bounds = invert(information, mask).variances(information.scales)
    return bounds.reshape(*bounds.shape[:-1], *mask.shape)[..., len(GAIN) :]
