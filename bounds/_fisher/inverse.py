"""Inverting Fisher information that may be singular.

A singular matrix has directions along which the data do not change. A parameter that moves along one of them
cannot be identified, and its bound is infinite. Every other parameter still has a finite bound, which the
pseudo-inverse gives. Most matrices are far from singular, so a plain inverse is tried first, and only the
doubtful ones are taken apart into eigenvectors.
"""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from bounds._fisher.parameters import GAIN, Normalised, normalised_information
from waveforms._core import Array, LinkModel

# Normalised information has entries of order 1, accurate to about 1e-15, so an eigenvalue below this
# would leave a bound with fewer than three digits.
SINGULAR = 1e-12
_ROUNDING = 4e-15  # the error of a normalised matrix, some twenty times the machine's precision
_TRADED = 1e-9  # an entry of a null space's projector that is larger than this is not rounding error


class UnidentifiableWarning(UserWarning):
    """The data say nothing about a parameter, so its bound is infinite.

    Examples
    --------
    One subcarrier cannot tell a delay from the phase of the gain.

    >>> import warnings
    >>> from bounds import crb
    >>> from waveforms import OFDM, CyclicChannel, Link, Target
    >>> link = Link(OFDM(n_subcarriers=8, sample_rate=1e6, prefix_length=2), CyclicChannel())
    >>> with warnings.catch_warnings(action="ignore", category=UnidentifiableWarning):
    ...     print(crb(link, Target(1e-6), snr_db=10, symbols=np.eye(8)[3]).delay_std)
    inf
    """


def pseudo_inverse(matrices: Array) -> tuple[Array, Array]:
    """Return the pseudo-inverses of `matrices` (count, n, n), and the projectors onto their null spaces.

    For every parameter that the null space leaves alone, the pseudo-inverse holds the right bound.
    """
    try:
        inverses = np.linalg.inv(matrices)
        doubtful = ~(np.abs(inverses).max(axis=(1, 2), initial=0) < 1e-3 / SINGULAR)
    except np.linalg.LinAlgError:
        inverses = np.empty_like(matrices)
        doubtful = np.ones(len(matrices), bool)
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
    """Return the largest relative standard error of a root bound whose information is a sample mean.

    `samples` (count, ..., n, n) are those of the information, and `covariance` is the inverse of their mean.
    To first order, a change ΔI of the information changes the bound C by −C·ΔI·C. Parameters with no variance
    do not count.
    """
    variances = np.einsum("...ii->...i", covariance)
    counted = variances > 0
    influence = np.einsum("...ii->...i", covariance @ samples @ covariance)[:, counted] / variances[counted]
    return float(influence.std(axis=0, ddof=1).max(initial=0) / np.sqrt(len(samples)) / 2)


class Inverse(NamedTuple):
    """A bound on the `covariance` in normalised units, and which parameters are `lost` (unidentifiable)."""

    covariance: Array
    lost: Array

    def variances(self, scales: Array) -> Array:
        """Return the bound on each parameter's variance in SI: 0 if it is known, infinite if it is lost."""
        normalised = np.einsum("...ii->...i", self.covariance)
        return np.where(self.lost, np.inf, normalised * np.where(np.isinf(scales), 0, scales) ** 2)


def invert(information: Normalised, known: Array) -> Inverse:
    """Invert `information` over the parameters that are not `known`, a mask shaped (K, 2 + D)."""
    shape = information.matrix.shape
    matrices = information.matrix.reshape(-1, *shape[-2:])
    n_targets, per_target = known.shape
    free = np.flatnonzero(~known)
    free_block = np.s_[:, free[:, None], free]
    covariance = np.zeros(matrices.shape)
    null_projector = np.zeros(matrices.shape)
    covariance[free_block], null_projector[free_block] = pseudo_inverse(matrices[free_block])
    lost = np.einsum("fii->fi", null_projector).reshape(len(matrices), n_targets, per_target) > SINGULAR

    # A target with no echo, or whose amplitude can be traded away for another's, could be anywhere.
    silent = np.einsum("fii->fi", matrices)[:, ::per_target] < SINGULAR
    amplitude_rows = np.abs(null_projector[:, ::per_target])
    trades = amplitude_rows.reshape(len(matrices), n_targets, n_targets, per_target).max(axis=3)
    traded = (trades * ~np.eye(n_targets, dtype=bool)).max(axis=2) > _TRADED
    anywhere = (silent | traded) & lost[..., 0]
    lost[..., len(GAIN) :] |= anywhere[..., None]

    lost = lost.reshape(shape[:-1]) | np.isinf(information.scales)
    return Inverse(covariance.reshape(shape), lost & ~known.ravel())


def variances_from_grams(
    model: LinkModel, grams: Array, coords: Array, gains: Array, known: Collection[str] = ()
) -> Array:
    """Return the CRB on each coordinate of each target at an SNR of 1, in SI, shaped (trials, K, D).

    `known` names coordinates that need no estimating. Their bound is 0.
    """
    return coordinate_variances(model, normalised_information(model, grams, coords, gains), known)


def coordinate_variances(model: LinkModel, information: Normalised, known: Collection[str]) -> Array:
    """Return the bound that `information` puts on each coordinate of each target, shaped (..., K, D)."""
    is_known = [name in known for name in (*GAIN, *model.names)]
    n_targets = information.scales.shape[-1] // len(is_known)
    mask = np.tile(is_known, (n_targets, 1))
    variances = invert(information, mask).variances(information.scales)
    return variances.reshape(*variances.shape[:-1], *mask.shape)[..., len(GAIN) :]
