"""The Fisher information of some blocks, from their matrices.

With pilots p and Gaussian data of power w, a block is y ~ CN(H·p, R), where R = G·Gᴴ + N0·I and
G = H·diag(√w). By the Slepian-Bangs formula (Slepian, 1954; Kay, 1993, chapter 15),

    I_ab = 2·Re (∂_aH·p)ᴴ·R⁻¹·(∂_bH·p) + tr(R⁻¹·∂_aR·R⁻¹·∂_bR).

Once R is whitened, ∂_aR = F_a + F_aᴴ with F_a = ∂_aG·Gᴴ, so the trace is 2·Re[tr(F_aᴴ·F_b) + tr(F_a·F_b)].
All these products are taken between the slopes, and weighted to those of the parameters last.
"""

from typing import NamedTuple, Self

import numpy as np

from bounds._fisher.blocks import Blocks, Jacobians
from bounds._fisher.whitening import Whitening
from waveforms._core import Array, DataOperator, batches, gram

_PART = 2**20  # entries of the F's that are weighted and transposed at a time


class SlepianBangs(NamedTuple):
    """The two terms of the information in some blocks, whose covariances have this `whitening`.

    Attributes
    ----------
    pilots : ndarray, shape (scenes, groups, members, S, outputs)
        `Jacobians.pilots`, after `Whitening.rotate`.
    covariance_slopes : ndarray, shape (scenes, groups, S, rank, outputs)
        The transpose of F for each slope.
    weights : ndarray, shape (scenes, groups, members, parameters, S)
        `Jacobians.weights`.
    """

    whitening: Whitening
    pilots: Array
    covariance_slopes: Array
    weights: Array

    @classmethod
    def of(cls, whitened: Jacobians, whitening: Whitening) -> Self:
        """Return the terms of the jacobians that `whiten` gave."""
        channel = whitened.channel[..., : whitening.rank]
        covariance_slopes = channel.conj().swapaxes(2, 3)[:, :, None] @ whitened.data
        return cls(whitening, whitened.pilots, covariance_slopes, whitened.weights)

    @classmethod
    def by_echoes(cls, blocks: Blocks, operator: DataOperator, noise: Array, precision: type) -> Self:
        """Return the terms of a frame that is one large block, in one scene, at the `noise` powers (1, SNRs).

        Each column of ∂G·Gᴴ is the echo of a frame, which FFTs give far sooner than a product of matrices.
        The covariance is factorised in double precision, and the F's are in this `precision`.
        """
        channels = blocks.channels
        model = channels.model
        units = blocks.columns[:, None] == np.arange(model.sent_size)
        parts = batches(len(units), model.size, 2**14)
        columns = np.vstack([operator.apply(units[part].astype(complex)) for part in parts])
        whitening = Whitening.of(columns[None, None], noise)
        pilots = whitening.rotate(channels.echoes(model, blocks.frame.pilots)[:, None].swapaxes(2, 3))

        rough = whitening._replace(basis=whitening.basis.astype(precision))
        frames = np.zeros((whitening.rank, model.sent_size), complex)
        whitened = rough.rotate(columns[None, None].astype(precision))[0, 0]
        frames[:, blocks.columns] = whitened[:, : whitening.rank].conj().T
        slopes = channels.echoes(model, frames * operator.amplitudes, precision)[:, None]
        covariance_slopes = rough.rotate(slopes, overwrite=True)
        weights = channels.paths.derivative_weights(model)
        return cls(whitening, pilots, covariance_slopes, weights.reshape(1, 1, 1, weights.shape[1], -1))

    def at_each_noise(self, n_levels: int) -> Array:
        """Return the sum of both terms over all blocks, shaped (scenes, SNRs, P, P)."""
        by_snr = [self.mean_terms(level).sum(axis=1) + self.trace_term(level) for level in range(n_levels)]
        total = np.stack(by_snr, axis=1)
        return (total + total.swapaxes(2, 3)) / 2

    def mean_terms(self, level: int) -> Array:
        """Return the first term for each frame of pilots, summed over the groups: (scenes, members, P, P).

        `level` is the index of the noise power.
        """
        products = gram(self.whitening.scaled(self.pilots, level))
        weights = self.weights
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
        weights = self.weights
        trace = _of_parameters(weights.conj(), plain[:, :, None], weights)
        trace += _of_parameters(weights, crossed[:, :, None], weights)
        return trace.sum(axis=(1, 2))


def whiten(jacobians: Jacobians, whitening: Whitening) -> Jacobians:
    """Return the `jacobians` after `Whitening.rotate`."""
    return jacobians._replace(
        data=whitening.rotate(jacobians.data), pilots=whitening.rotate(jacobians.pilots)
    )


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
