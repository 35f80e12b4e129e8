"""The bound and the rate of a frame in fixed scenes, each with its gradient in the frame.

The values come from the same code as `crb` and `achievable_rate`. This module adds the chain rule, run
backwards through that code. The slopes of H are fixed for each scene, and only the pilots p and the data's
amplitudes s = √w move, so no second derivative of H is needed. The gradient in a complex z is
∂/∂Re z + j·∂/∂Im z.
"""

from typing import NamedTuple, Self

import numpy as np

from bounds._fisher.blocks import Channels, Jacobians, combined
from bounds._fisher.paths import PathSet
from bounds._fisher.slepian_bangs import SlepianBangs, known_data_information, whiten
from bounds._fisher.symbol_cut import SymbolCut
from bounds._fisher.whitening import Whitening
from bounds._rate.exact import error_echoes, sent_echoes
from bounds._rate.receiver import Receiver
from waveforms._core import Array, energy, real_inner

_PRIOR = 1e-3  # information per cell², which keeps the bound of paths that coincide finite


class BlockFrame(NamedTuple):
    """The `pilots` and the data's `amplitudes` in some blocks, or a gradient in them: (blocks, symbols)."""

    pilots: Array
    amplitudes: Array

    def plus(self, other: "BlockFrame", factor: float = 1.0) -> "BlockFrame":
        """Return this plus `factor` times `other`."""
        return BlockFrame(self.pilots + factor * other.pilots, self.amplitudes + factor * other.amplitudes)


class Slopes(NamedTuple):
    """A batch of scenes as matrices, through which any frame can be sent.

    Attributes
    ----------
    matrices : ndarray, shape (scenes, blocks, S, symbols, size)
        The echo of each unit symbol through each slope.
    paths : PathSet
        The scenes, each at one SNR.
    weights : ndarray, shape (scenes, P, S)
        The weights of the slopes in the derivative of H by each parameter.
    repeats : float
        How many of the frame's blocks each of these stands for.
    spread : bool
        Whether each data symbol is spread evenly over the blocks, as in OTFS.
    """

    matrices: Array
    paths: PathSet
    weights: Array
    repeats: float
    spread: bool

    @classmethod
    def of(cls, channels: Channels, cut: SymbolCut | None, rows: Array) -> Self:
        """Take the blocks `rows` of a frame with this `cut`, or the whole frame if there is no cut."""
        model = channels.model
        weights = channels.paths.derivative_weights(model)
        weights = weights.reshape(*weights.shape[:2], -1)
        if cut is None:
            return cls(channels.slopes(model)[:, None], channels.paths, weights, 1, False)
        repeats = cut.whole.n_symbols / len(rows)
        return cls(
            channels.folded_slopes(cut, rows), channels.paths, weights, repeats, cut.spread is not None
        )

    def jacobians(self, frame: BlockFrame) -> Jacobians:
        """Send `frame` through the slopes. Each block is a group of its own."""
        amplitudes = frame.amplitudes.astype(self.matrices.real.dtype)
        return Jacobians(
            data=self.matrices * amplitudes[:, None, :, None],
            pilots=self.echoes(frame.pilots[:, None]),
            gains=self.paths.relative[:, None],
            weights=self.weights[:, None, None],
        )

    def echoes(self, symbols: Array) -> Array:
        """Take `symbols` (blocks, count, symbols) to their echoes (scenes, blocks, count, S, size)."""
        return (symbols[:, None].astype(self.matrices.dtype) @ self.matrices).swapaxes(2, 3)

    def by_symbols(self, by_echoes: Array) -> Array:
        """Take a gradient in the result of `echoes` back to one in its symbols."""
        conjugate = self.matrices @ by_echoes.conj().transpose(0, 1, 3, 4, 2)
        return conjugate.sum(axis=(0, 2)).conj().swapaxes(1, 2)

    @property
    def symbol_snr(self) -> float:
        """The mean SNR at which a symbol of unit power is received."""
        n_paths = self.paths.gains.shape[1]
        by_path = self.matrices[:, :, :: self.matrices.shape[2] // n_paths]
        channel = combined(self.paths.relative[:, None, None], by_path)
        return float(np.mean(energy(channel).mean(axis=(1, 2, 3)) / self.paths.noise[:, 0]))


class Estimation:
    """The Cramér-Rao bound C of a frame, and the mean square error that maximum likelihood really has.

    Unknown data carry information too, since their echoes spill into the frame's empty places. How much
    depends on the values that the data happen to take. The bound inverts the mean information, but an
    estimator's error is the mean of the inverse, which is larger. If Δ is one frame's information less the
    mean, then to second order that error is C + C·E[Δ·C·Δ]·C. It grows when a few strong data symbols carry
    much of the information.

    Parameters
    ----------
    slopes : Slopes
        The scenes.
    frame : BlockFrame
        The frame.
    jacobians : Jacobians
        `slopes.jacobians(frame)`.
    known : ndarray of bool, shape (P,)
        The parameters that need no estimating.
    noise : ndarray, shape (scenes, 1)
        The noise power.
    data : ndarray, shape (blocks, count, symbols), or None
        Samples of the data, over which E[Δ·C·Δ] is taken; the count may be 0. None means that the receiver
        knows the data.

    Attributes
    ----------
    bound, expected : ndarray, shape (scenes, P, P)
        The bound, and the covariance that is expected of an estimator.
    """

    def __init__(
        self,
        slopes: Slopes,
        frame: BlockFrame,
        jacobians: Jacobians,
        known: Array,
        noise: Array,
        data: Array | None,
    ) -> None:
        self.slopes = slopes
        self.frame = frame
        self.jacobians = jacobians
        self.noise = noise
        self.data = data
        n_parameters = len(known)
        self.deviations = np.zeros(
            (len(noise), 0, n_parameters, n_parameters)
        )  # Δ of each sample, over √(count − 1)
        if data is None:
            information = known_data_information(jacobians) / noise[..., None]
        else:
            sampled = slopes.echoes(frame.pilots[:, None] + frame.amplitudes[:, None] * data)
            with_samples = jacobians._replace(pilots=np.concatenate([jacobians.pilots, sampled], axis=2))
            whitening = Whitening.by_cholesky(jacobians.channel, noise)
            self.whitened = whiten(with_samples, whitening)
            self.terms = SlepianBangs.of(self.whitened, whitening)
            mean_terms = self.terms.mean_terms(0)
            information = mean_terms[:, 0] + self.terms.trace_term(0)
            self.sample_weight = np.sqrt(slopes.repeats / max(data.shape[1] - 1, 1))
            if data.shape[1]:
                self.deviations = self.sample_weight * (
                    mean_terms[:, 1:] - mean_terms[:, 1:].mean(axis=1, keepdims=True)
                )

        strengths = np.abs(slopes.paths.relative).repeat(n_parameters // slopes.paths.gains.shape[1], axis=1)
        information = slopes.repeats * information + _PRIOR * np.eye(n_parameters) / strengths[:, None] ** 2
        free = np.flatnonzero(~known)
        self.bound = np.zeros(information.shape)
        self.bound[:, free[:, None], free] = np.linalg.inv(information[:, free[:, None], free])
        self.excess = (self.deviations @ self.bound[:, None] @ self.deviations).sum(axis=1)  # E[Δ·C·Δ]
        self.expected = self.bound + self.bound @ self.excess @ self.bound

    def gradient(self, by_bound: Array, by_expected: Array) -> BlockFrame:
        """Take symmetric gradients in `bound` and in `expected` back to one in the frame."""
        bound = self.bound
        by_excess = bound @ by_expected @ bound
        one_side = by_expected @ bound @ self.excess
        by_bound = by_bound + by_expected + one_side + one_side.swapaxes(1, 2)
        by_bound += (self.deviations @ by_excess[:, None] @ self.deviations).sum(axis=1)
        by_information = -self.slopes.repeats * bound @ by_bound @ bound
        if self.data is None:
            return self._through_known_data(by_information)
        by_deviations = by_excess[:, None] @ self.deviations @ bound[:, None]
        by_samples = self.sample_weight * (by_deviations + by_deviations.swapaxes(2, 3))
        return self._through_slepian_bangs(
            np.concatenate([by_information[:, None], by_samples], axis=1), self.data
        )

    def _through_known_data(self, by_information: Array) -> BlockFrame:
        weights = self.slopes.weights
        by_products = 4 * _adjoint(weights) @ by_information @ weights / self.noise[..., None]
        by_data = combined(by_products[:, None], self.jacobians.data)
        by_pilots = by_products[:, None, None].astype(by_data.dtype) @ self.jacobians.pilots
        by_logarithms = real_inner(by_data, self.jacobians.data).sum(axis=(0, 2))
        return BlockFrame(self.slopes.by_symbols(by_pilots)[:, 0], _by_amplitudes(by_logarithms, self.frame))

    def _through_slepian_bangs(self, by_mean_terms: Array, data: Array) -> BlockFrame:
        """Go back from `by_mean_terms` (scenes, 1 + samples, P, P), whose first is for the trace too."""
        terms = self.terms
        weights = self.slopes.weights[:, None]
        channel = self.whitened.channel
        echoes = self.whitened.data
        means = terms.pilots
        by_plain = _adjoint(weights) @ by_mean_terms @ weights
        by_crossed = weights.swapaxes(2, 3) @ by_mean_terms[:, :1] @ weights

        # The gradient in each slope's F, over 4, is a sum of all the F's and their adjoints.
        by_covariance_slopes = combined(by_plain[:, :1], terms.covariance_slopes)
        by_covariance_slopes += _adjoint(combined(by_crossed, terms.covariance_slopes))
        by_echoes = channel[:, :, None] @ by_covariance_slopes
        by_means = by_plain[:, None].astype(means.dtype) @ means

        # A stronger data symbol enters each F twice, and it raises R, which lowers both terms.
        by_covariance = 4 * _adjoint(_stacked(by_echoes)) @ _stacked(echoes)
        by_covariance += 4 * (terms.covariance_slopes @ _adjoint(by_covariance_slopes)).sum(axis=2)
        by_covariance += 4 * _adjoint(_stacked(means)) @ _stacked(by_means)
        by_logarithms = 8 * real_inner(by_echoes, echoes).sum(axis=(0, 2))
        by_logarithms -= real_inner(channel, channel @ by_covariance).sum(axis=0)

        by_frames = self.slopes.by_symbols(4 * terms.whitening.adjoint(by_means))
        through_samples = (data.conj() * by_frames[:, 1:]).real.sum(axis=1)
        return BlockFrame(by_frames.sum(axis=1), _by_amplitudes(by_logarithms, self.frame) + through_samples)


class Equalisation:
    """The nats that a frame gives a `receiver` in each scene. exact.py has the equations.

    `bound` (scenes, P, P) is the covariance of the channel's estimate, or None for a known channel. The other
    parameters are those of `Estimation`.
    """

    def __init__(
        self,
        slopes: Slopes,
        frame: BlockFrame,
        jacobians: Jacobians,
        bound: Array | None,
        noise: Array,
        receiver: Receiver,
    ) -> None:
        self.slopes = slopes
        self.frame = frame
        self.jacobians = jacobians
        self.bound = bound
        self.noise = noise
        self.receiver = receiver
        if bound is None:
            self.channel = (
                jacobians.channel * (noise**-0.5).astype(jacobians.data.real.dtype)[..., None, None]
            )
        else:
            variances, axes = np.linalg.eigh(bound)
            errors = (axes * np.sqrt(np.maximum(variances, 0))[:, None]).swapaxes(1, 2)
            self.whitening = Whitening.by_cholesky(error_echoes(jacobians, errors), noise)
            self.channel = self.whitening.rotate(jacobians.channel)

        unit_noise = np.ones(noise.shape)
        self.posterior = Whitening.by_cholesky(self.channel.swapaxes(2, 3), unit_noise)
        if receiver.kind == "lmmse":
            errors = self._of_symbols(self.posterior.diagonals(unit_noise)[0][:, :, 0])
            nats, by_sinr = receiver.by_symbol(np.maximum(1 / errors - 1, 0))
            self.by_errors = -by_sinr / errors**2
            self.nats = slopes.repeats * nats.sum(axis=(1, 2))
            return

        gaussian = self.posterior.log_det.sum(axis=(1, 2))
        if receiver.distortion:
            self.of_distortion = Whitening.by_cholesky(
                self.channel.swapaxes(2, 3), unit_noise / receiver.distortion
            )
            gaussian -= self.of_distortion.log_det.sum(axis=(1, 2))
        alone, self.by_energies = receiver.by_symbol(self._of_symbols(energy(self.channel).astype(float)))
        self.saturated = (alone.sum(axis=(1, 2)) < gaussian) & (receiver.alphabet is not None)
        self.nats = slopes.repeats * np.where(self.saturated, alone.sum(axis=(1, 2)), gaussian)

    def _of_symbols(self, by_block: Array) -> Array:
        """Give a symbol that is spread over the blocks the mean of their values (scenes, blocks, symbols)."""
        if not self.slopes.spread:
            return by_block
        return np.broadcast_to(by_block.mean(axis=1, keepdims=True), by_block.shape)

    def gradient(self) -> tuple[BlockFrame, Array]:
        """Return the gradients of the sum of `nats`, in the frame and in the bound."""
        by_gram = (self.slopes.repeats * self._by_gram()).astype(self.channel.dtype)
        by_logarithms = 2 * real_inner(by_gram @ self.channel, self.channel).sum(axis=0)
        weights = self.slopes.weights
        if self.bound is None:
            by_frame = BlockFrame(0 * self.frame.pilots, _by_amplitudes(by_logarithms, self.frame))
            return by_frame, np.zeros((len(weights), weights.shape[1], weights.shape[1]))

        filters = self.whitening.adjoint(self.channel)
        by_disturbance = -_adjoint(filters) @ by_gram @ filters  # the gradient in Q
        sent = sent_echoes(self.jacobians)
        pulled = (_stacked(sent) @ by_disturbance).reshape(sent.shape)
        flat = (*sent.shape[:3], -1)
        by_slopes = (pulled.reshape(flat) @ _adjoint(sent.reshape(flat))).sum(axis=1)
        by_sent = combined((2 * _adjoint(weights) @ self.bound @ weights)[:, None], pulled)
        by_logarithms += real_inner(by_sent, sent).sum(axis=(0, 2))[:, :-1]
        by_pilots = self.slopes.by_symbols(by_sent[:, :, None, :, -1])[:, 0]
        by_frame = BlockFrame(by_pilots, _by_amplitudes(by_logarithms, self.frame))
        return by_frame, (weights @ by_slopes @ _adjoint(weights)).real

    def _by_gram(self) -> Array:
        """Return the gradient of the nats in the Gram matrix of the whitened channel."""
        inverse = _adjoint(self.posterior.basis) @ self.posterior.basis
        if self.receiver.kind == "lmmse":
            return -(inverse * self.by_errors[:, :, None].astype(inverse.real.dtype)) @ inverse
        if self.receiver.distortion:
            inverse -= _adjoint(self.of_distortion.basis) @ self.of_distortion.basis
        by_energies = self.by_energies[..., None] * np.eye(inverse.shape[-1])
        return np.where(self.saturated[:, None, None, None], by_energies, inverse)


def _by_amplitudes(by_logarithms: Array, frame: BlockFrame) -> Array:
    """Take a gradient in the logarithms of the amplitudes to one in the amplitudes. At zero it is zero."""
    nonzero = np.abs(frame.amplitudes) > 1e-12
    return np.divide(by_logarithms, frame.amplitudes, out=np.zeros(nonzero.shape), where=nonzero)


def _adjoint(matrices: Array) -> Array:
    return matrices.conj().swapaxes(-1, -2)


def _stacked(echoes: Array) -> Array:
    """Join the rows of all the matrices of a block, (scenes, blocks, ..., size), into one matrix."""
    return echoes.reshape(*echoes.shape[:2], -1, echoes.shape[-1])
