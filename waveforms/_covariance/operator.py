"""The matrix G that takes Gaussian unknowns of unit power to the receiver, applied without being stored."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property

import numpy as np

from waveforms._arrays import Array, batches, cis, power
from waveforms._channels.filter_bank import ROUNDING, FilterBank
from waveforms._covariance.blockwise import BlockInverse
from waveforms._link.model import LinkModel

_COMBS = 16  # tones this far apart hardly interfere
_STEPS_WITH_BLOCKS = 8  # of conjugate gradients, as measured in a band-limited channel at 15 to 30 dB


class Operator(ABC):
    """A matrix G, given by its products with vectors. The vectors are the rows of an array.

    Attributes
    ----------
    size : int
        The number of values received.
    used : ndarray of bool, shape (unknowns,)
        Which unknowns take part. The others are always zero.
    real : bool
        Whether the unknowns are real. G then stands for its real part stacked above its imaginary part.
    """

    size: int
    used: Array
    real: bool = False

    @abstractmethod
    def apply(self, unknowns: Array) -> Array:
        """Return G·z, shaped (count, size), for the `unknowns` z shaped (count, unknowns)."""

    @abstractmethod
    def adjoint(self, vectors: Array) -> Array:
        """Return Gᴴ·v, shaped (count, unknowns), for the `vectors` v shaped (count, size)."""

    def preconditioner(self, noise: float) -> Callable[[Array], Array]:
        """Return a fast, positive definite approximation of (Gᴴ·G + noise·I)⁻¹, of any scale."""
        return np.copy

    @property
    def steps_before_blocks(self) -> float:
        """How many products with Gᴴ·G take as long as building the `block_preconditioner`, if any."""
        return np.inf

    @property
    def steps_with_blocks(self) -> float:
        """How many products with Gᴴ·G take as long as a usual solve with the `block_preconditioner`."""
        return np.inf

    def block_preconditioner(self, noise: float) -> Callable[[Array], Array]:
        """Return a closer approximation than `preconditioner`, which takes longer to build."""
        return self.preconditioner(noise)

    def probes(self, rng: np.random.Generator, count: int) -> Array:
        """Draw `count` vectors of white unknowns. With unit modulus, a trace's estimate varies least."""
        draws = rng.random((count, len(self.used)))
        if self.real:
            return np.where(draws < 0.5, 1, -1 + 0j) * self.used
        return cis(draws) * self.used


class DataOperator(Operator):
    """The operator G = H·diag(√data_power) of a frame's unknown data, in the link's working basis.

    H is the channel of the paths at `coords` (K, D) with `gains` (K,). A product with it may be off by
    `tolerance` times each path's amplitude, which lets fewer filters stand for many paths.
    """

    def __init__(
        self, model: LinkModel, coords: Array, gains: Array, data_power: Array, tolerance: float = ROUNDING
    ) -> None:
        self.model = model
        self.coords = coords
        self.weights = gains[None, :, None]
        self.size = model.size
        self.used = data_power > 0
        self.real = model.real_symbols
        self.amplitudes = np.sqrt(data_power)
        self.tolerance = tolerance

    @cached_property
    def as_filters(self) -> FilterBank | None:
        """H as a bank of filters, or None if the link is not one."""
        model = self.model
        propagation = model.chain.propagation
        convolution = model.channel._convolution(model.waveform)
        if convolution is None or propagation.rate is not None:
            return None
        if not len(self.coords) or not propagation.basis.in_time:
            return None
        copies, by_pair = model.path_weights(self.coords)
        gains = (by_pair * self.weights[0]).reshape(*by_pair.shape[:2], -1)
        paths = (convolution, copies, gains, max(self.tolerance, ROUNDING))
        if propagation.stretched:
            return FilterBank.stretched(*paths, propagation.motion)
        return FilterBank.of(*paths)

    @cached_property
    def bank(self) -> FilterBank | None:
        """The same as `as_filters`, but None also if products with H are quicker path by path."""
        # Arrays that squint share a few copies of each echo, whereas a bank has filters for every element.
        bank = None if self.model.squints else self.as_filters
        if bank is None or self.model.chain.propagation.stretched:
            return bank
        # Path by path, the elements share one convolution, and take about as long again to mix.
        if len(bank.filters) * len(bank.windows) > 2 * len(self.coords):
            return None
        return bank

    def apply(self, unknowns: Array) -> Array:
        return self.forward(unknowns * self.amplitudes, self.weights)

    def adjoint(self, vectors: Array) -> Array:
        return self._constrained(self.backward(vectors, self.weights) * self.amplitudes)

    def forward(self, symbols: Array, weights: Array) -> Array:
        """Return H·x for these paths, or a derivative of it under other `weights`, as `LinkModel` does."""
        if weights is self.weights and self.bank is not None:
            return self.bank.apply(symbols)
        return self.model.forward(symbols, self.coords, weights)

    def backward(self, vectors: Array, weights: Array) -> Array:
        """Apply the adjoint of `forward` to `vectors` (count, size)."""
        if weights is self.weights and self.bank is not None and self.model.has_adjoint:
            return self.bank.adjoint(vectors)
        return self.model.adjoint(vectors, self.coords, weights)

    @property
    def cost(self) -> float:
        """The rough time of one product with Gᴴ·G, counted in multiplications of a dense matrix product."""
        if self.bank is None:
            return self.model.product_cost(len(self.coords))
        return self.model.product_cost(len(self.bank.windows)) / self.model.echo_cost

    def _constrained(self, unknowns: Array) -> Array:
        """Return `unknowns` without their imaginary part, if they must be real."""
        return unknowns.real + 0j if self.real else unknowns

    @cached_property
    def _tone_gains(self) -> Array:
        """An estimate of the diagonal of Hᴴ·H in the basis of tones, shaped (unknowns,).

        It sends a few combs of tones with random phases, and reads each tone's own gain from the result.
        """
        model = self.model
        n_tones = len(self.used)
        phases = cis(np.random.default_rng(0).random(n_tones))
        if len(self.coords) == 1:  # one path treats all tones alike
            return np.full(n_tones, power(self.forward(phases[None], self.weights)).sum() / n_tones)
        # Neighbouring symbols interfere too, so each symbol's comb is offset from the one before.
        symbols, subcarriers = np.divmod(np.arange(n_tones), model.waveform.n_subcarriers)
        comb_of_tone = (subcarriers + symbols * (_COMBS // 2 - 1)) % _COMBS
        gains = np.zeros(n_tones)
        for batch in batches(_COMBS, self.size, 2**14):
            in_comb = comb_of_tone == np.arange(_COMBS)[batch, None]
            echoes = self.forward(model.from_tones(phases * in_comb), self.weights)
            matched = model.to_tones(self.backward(echoes, self.weights))
            gains += (np.abs(matched) * in_comb).sum(axis=0)
        return gains

    def preconditioner(self, noise: float) -> Callable[[Array], Array]:
        """Return a preconditioner that undoes each symbol's power, and the channel's gain at each tone."""
        mean_power = power(self.amplitudes[self.used]).mean()
        mean_gain = self._tone_gains.mean() + 1e-300
        by_symbol = self.used / np.sqrt(self.amplitudes**2 + noise / mean_gain)
        by_symbol /= by_symbol.max()
        by_tone = 1 / (self._tone_gains + noise / mean_power)
        model = self.model

        def precondition(unknowns: Array) -> Array:
            equalised = by_tone * model.to_tones(by_symbol * unknowns)
            return self._constrained(by_symbol * model.from_tones(equalised))

        return precondition

    @cached_property
    def _block_inverse(self) -> BlockInverse | None:
        return None if self.bank is None else BlockInverse.of(self.bank, self.amplitudes)

    @property
    def steps_before_blocks(self) -> float:
        return np.inf if self._block_inverse is None else self._block_inverse.cost / self.cost

    @cached_property
    def steps_with_blocks(self) -> float:
        if self._block_inverse is None:
            return np.inf
        return _STEPS_WITH_BLOCKS * (1 + self._block_inverse.cost_per_step / self.cost)

    def block_preconditioner(self, noise: float) -> Callable[[Array], Array]:
        """Return a preconditioner that undoes all the interference within each block of samples."""
        if self._block_inverse is None:
            return self.preconditioner(noise)
        return self._block_inverse.at(noise)
