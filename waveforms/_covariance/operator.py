"""G, which takes Gaussian unknowns of unit power to the receiver, as a pair of functions."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property

import numpy as np

from waveforms._arrays import Array, batches, cis, power
from waveforms._link.model import LinkModel

_COMBS = 16  # tones this far apart hardly interfere


class Operator(ABC):
    """G. Vectors are rows: `size` values received, or one for each of the unknowns, which are `used` or 0.

    If the unknowns are `real`, G stands for its real part above its imaginary one.
    """

    size: int
    used: Array
    real: bool = False

    @abstractmethod
    def apply(self, unknowns: Array) -> Array:
        """G·z."""

    @abstractmethod
    def adjoint(self, vectors: Array) -> Array:
        """Gᴴ·v."""

    def preconditioner(self, noise: float) -> Callable[[Array], Array]:
        """A quick, positive definite likeness of (Gᴴ·G + noise·I)⁻¹, of any scale."""
        return np.copy

    def probes(self, rng: np.random.Generator, count: int) -> Array:
        """White unknowns of unit modulus, with which a trace's estimate varies least."""
        draws = rng.random((count, len(self.used)))
        return (np.where(draws < 0.5, 1, -1 + 0j) if self.real else cis(draws)) * self.used


class DataOperator(Operator):
    """G = H·diag(√power), for paths at `coords` (K, D) with `gains` (K,), in the link's working basis."""

    def __init__(self, model: LinkModel, coords: Array, gains: Array, data_power: Array) -> None:
        self.model, self.coords, self.weights = model, coords, gains[None, :, None]
        self.size, self.used, self.real = model.size, data_power > 0, model.real_symbols
        self.amplitudes = np.sqrt(data_power)

    def apply(self, unknowns: Array) -> Array:
        return self.forward(unknowns * self.amplitudes, self.weights)

    def adjoint(self, vectors: Array) -> Array:
        return self._kept(self.backward(vectors, self.weights) * self.amplitudes)

    def forward(self, symbols: Array, weights: Array) -> Array:
        """`LinkModel.forward` for these paths: H·x, or under other `weights` a derivative of it."""
        return self.model.forward(symbols, self.coords, weights)

    def backward(self, vectors: Array, weights: Array) -> Array:
        """The adjoint of `forward`."""
        return self.model.adjoint(vectors, self.coords, weights)

    @property
    def cost(self) -> float:
        """The multiplications of a matrix product that take as long as one product with Gᴴ·G."""
        return self.model.echo_cost * len(self.coords) * 128 * (self.size + len(self.used) + 1024)

    def _kept(self, unknowns: Array) -> Array:
        return unknowns.real + 0j if self.real else unknowns

    @cached_property
    def _response(self) -> Array:
        """About the diagonal of Hᴴ·H among the tones, from a few combs of them with random phases."""
        index = np.arange(len(self.used))
        phases, response = cis(np.random.default_rng(0).random(len(index))), np.zeros(len(index))
        if len(self.coords) == 1:  # one path treats all tones alike
            return response + power(self.forward(phases[None], self.weights)).sum() / len(index)
        rows, tones = np.divmod(index, self.model.waveform.n_subcarriers)
        combs = (tones + rows * (_COMBS // 2 - 1)) % _COMBS  # neighbouring symbols interfere too
        for part in batches(_COMBS, self.size, 2**14):
            chosen = combs == np.arange(_COMBS)[part, None]
            echoes = self.forward(self.model.from_tones(phases * chosen), self.weights)
            response += (np.abs(self.model.to_tones(self.backward(echoes, self.weights))) * chosen).sum(
                axis=0
            )
        return response

    def preconditioner(self, noise: float) -> Callable[[Array], Array]:
        level = power(self.amplitudes[self.used]).mean()
        by_symbol = self.used / np.sqrt(self.amplitudes**2 + noise / (self._response.mean() + 1e-300))
        by_tone = 1 / (self._response + noise / level)
        by_symbol /= by_symbol.max()
        return lambda rows: self._kept(
            by_symbol * self.model.from_tones(by_tone * self.model.to_tones(by_symbol * rows))
        )
