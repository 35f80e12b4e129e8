"""A frame under a fit of targets: its Gaussian likelihood, and what it says about the data.

H is the channel matrix of the targets, p holds the pilots, and w holds the power of the data. With
G = H·diag(√w) and data z ~ CN(0, I), the samples y have mean Hp and covariance R = GGᴴ + N0·I.
"""

from typing import NamedTuple

import numpy as np

from waveforms._core import Array, Covariance, Echoes, cis, energy

# One unit of a point's last column multiplies the noise power by exp(`NOISE_UNIT`). Newton's method limits a
# step to a fraction of a unit, so this scale decides how fast the noise power can change.
NOISE_UNIT = 6.0


class Parameters(NamedTuple):
    """The unknowns of a fit: K targets and the noise. Any leading axes are a batch.

    Attributes
    ----------
    targets : ndarray, shape (..., K·D)
        The coordinates of one target after the other, in cells.
    amplitudes : ndarray, shape (..., K)
        The magnitudes of the gains.
    phases : ndarray, shape (..., K)
        The phases of the gains, in cycles.
    excess_noise : ndarray, shape (..., 1)
        The value of log(noise power/N0)/`NOISE_UNIT`. Targets that are not yet fitted count as noise.
    """

    targets: Array
    amplitudes: Array
    phases: Array
    excess_noise: Array

    @classmethod
    def at(cls, points: Array, n_coords: int) -> "Parameters":
        """Split `points` into their fields, for targets with `n_coords` coordinates."""
        n_targets = points.shape[-1] // (n_coords + 2)
        first_amplitude = n_targets * n_coords
        first_phase = first_amplitude + n_targets
        return cls(
            points[..., :first_amplitude],
            points[..., first_amplitude:first_phase],
            points[..., first_phase:-1],
            points[..., -1:],
        )

    @classmethod
    def with_gains(cls, targets: Array, gains: Array) -> "Parameters":
        """Return the parameters of `targets` with these complex `gains`, and no excess noise."""
        return cls(targets, np.abs(gains), np.angle(gains) / (2 * np.pi), np.zeros((*gains.shape[:-1], 1)))

    @property
    def point(self) -> Array:
        """The fields joined end to end, which is the point that Newton's method moves."""
        return np.concatenate(self, axis=-1)

    @property
    def gains(self) -> Array:
        """The complex gains, shaped (..., K)."""
        return self.amplitudes * cis(self.phases)


class Posterior(NamedTuple):
    """The Gaussian posterior of a frame's data given the targets, for each of a batch of fits.

    Vectors are in the working basis, and are split into the diagonal blocks of R. The derivatives of the
    likelihood are computed from "probes": J frames of data, followed by the frame of pilots.

    Attributes
    ----------
    covariance : Covariance
        The matrices R.
    noise : ndarray, shape (fits,)
        The noise power in each.
    data : ndarray, shape (fits, blocks, unknowns)
        The posterior mean E[z | y].
    weighted_residual : ndarray, shape (fits, blocks, size)
        The vector R⁻¹(y − Hp).
    log_likelihood : ndarray, shape (fits,)
        The log-likelihood in nats, up to a constant.
    probes : Echoes
        The echoes of the J + 1 probes, which all fits share.
    probe_weights : ndarray, shape (fits, blocks, J + 1)
        The weights under which the probes add up to the frame's expected symbols.
    filters : ndarray, shape (fits, blocks, J, size)
        Vectors such that tr(GᴴR⁻¹ΔG) = Σ ⟨filter, ΔH·probe⟩, exactly or on average.
    explained : ndarray, shape (fits,)
        The trace of GᴴR⁻¹G, which is the number of data symbols that the frame determines.
    """

    covariance: Covariance
    noise: Array
    data: Array
    weighted_residual: Array
    log_likelihood: Array
    probes: Echoes
    probe_weights: Array
    filters: Array
    explained: Array

    def echo_gradient(self) -> Array:
        """Return P, shaped (fits, blocks, J + 1, size), the gradient with respect to the probes' echoes.

        A small change Δ of those echoes raises the log-likelihood by 2·Re⟨P, Δ⟩.
        """
        gradient = self.probe_weights.conj()[..., None] * self.weighted_residual[:, :, None]
        gradient[:, :, :-1] -= self.filters
        return gradient

    @property
    def misfit(self) -> Array:
        """N0·‖R⁻¹(y − Hp)‖². Its excess over `expected_misfit` is the derivative with respect to log N0."""
        return self.noise * energy(self.weighted_residual).sum(axis=1)

    @property
    def expected_misfit(self) -> Array:
        """The mean of `misfit` if the fit is correct."""
        return self.weighted_residual[0].size - self.explained


def log_density(noise: Array, data: Array, residual: Array, log_det: Array) -> Array:
    """Return −vᴴR⁻¹v − log det R, for vectors v that `Covariance.split` took to `data` and `residual`."""
    residual_energy = energy(residual.astype(complex)).sum(axis=1)
    return -(residual_energy / noise + energy(data.astype(complex)).sum(axis=1) + log_det)
