"""The Fisher information of some blocks, from their matrices.

With pilots p and Gaussian data of power w, a block is y ~ CN(H·p, R), where R = G·Gᴴ + N0·I and
G = H·diag(√w). By the Slepian-Bangs formula (Slepian, 1954; Kay, 1993, chapter 15),

    I_ab = 2·Re (∂_aH·p)ᴴ·R⁻¹·(∂_bH·p) + tr(R⁻¹·∂_aR·R⁻¹·∂_bR).

Once R is whitened, ∂_aR = F_a + F_aᴴ with F_a = ∂_aG·Gᴴ, so the trace is 2·Re[tr(F_aᴴ·F_b) + tr(F_a·F_b)].
All these products are taken between the slopes, and weighted to those of the parameters last.
"""

import numpy as np

from bounds._fisher.blocks import Jacobians
from bounds._fisher.whitening import Whitening
from waveforms._core import Array, batches, gram

_PART = 2**20  # entries of the F's that are weighted and transposed at a time


class SlepianBangs:
    """The two terms of the information in some blocks, whose covariances have this `whitening`.

    Attributes
    ----------
    whitened : Jacobians
        The jacobians after `Whitening.rotate`.
    covariance_slopes : ndarray, shape (scenes, groups, S, rank, outputs)
        The transpose of F for each slope.
    """

    def __init__(self, jacobians: Jacobians, whitening: Whitening) -> None:
        self.whitening = whitening
        self.whitened = jacobians._replace(
            data=whitening.rotate(jacobians.data), pilots=whitening.rotate(jacobians.pilots)
        )
        self.channel = self.whitened.channel[..., : whitening.rank]
        self.covariance_slopes = self.channel.conj().swapaxes(2, 3)[:, :, None] @ self.whitened.data

    def mean_terms(self, level: int) -> Array:
        """Return the first term for each frame of pilots, summed over the groups: (scenes, members, P, P).

        `level` is the index of the noise power.
        """
        products = gram(self.whitening.scaled(self.whitened.pilots, level))
        weights = self.whitened.weights
        return _of_parameters(weights.conj(), products, weights).sum(axis=1)

    def trace_term(self, level: int) -> Array:
        """Return the second term, summed over all blocks: (scenes, P, P)."""
        slopes = self.covariance_slopes
        rank = self.whitening.rank
        plain = np.zeros((*slopes.shape[:3], slopes.shape[2]), complex)  # tr(F_sᴴ·F_t)
        crossed = np.zeros_like(plain)  # tr(F_s·F_t)
        for part in batches(rank, slopes[..., 0, :].size, _PART):
            rows = slopes[..., part, :]
            columns = slopes[..., part].swapaxes(3, 4)
            if self.whitening.scales is not None:
                scales = self.whitening.scales[:, :, None, level]
                entry_scales = (scales[..., part, None] * scales[..., None, :]).astype(slopes.real.dtype)
                rows = rows * entry_scales
                columns = columns * entry_scales[..., :rank]
            plain += gram(_flat(rows))
            crossed += _flat(rows[..., :rank]) @ _flat(columns).swapaxes(2, 3)
        weights = self.whitened.weights
        trace = _of_parameters(weights.conj(), plain[:, :, None], weights)
        trace += _of_parameters(weights, crossed[:, :, None], weights)
        return trace.sum(axis=(1, 2))


def known_data_information(jacobians: Jacobians) -> Array:
    """Return the information at N0 = 1 if the data are known too, averaged over them: (scenes, P, P).

    The products are in double precision, since they may be nearly singular and cost little.
    """
    of_data = gram(_flat(jacobians.data).astype(complex, copy=False))
    of_pilots = gram(jacobians.pilots.astype(complex, copy=False))
    weights = jacobians.weights
    return _of_parameters(weights.conj(), of_data[:, :, None] + of_pilots, weights).sum(axis=(1, 2))


def _of_parameters(left: Array, products: Array, right: Array) -> Array:
    """Weight `products` between slopes (..., S, S) to twice the real part of those between parameters."""
    return 2 * (left @ products @ right.swapaxes(-1, -2)).real


def _flat(matrices: Array) -> Array:
    return matrices.reshape(*matrices.shape[:-2], -1)
