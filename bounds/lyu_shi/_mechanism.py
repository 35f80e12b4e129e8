"""The cancellation mechanism, as dense matrices in the paper's own terms."""

from itertools import combinations_with_replacement
from math import ceil
from typing import NamedTuple

import attrs
import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from waveforms import AFDM, ChirpChannel, Link, Target
from waveforms._core import SNAP, Array, checks, cis, model_of

MAX_SIZE = 2048


class Cancellation(NamedTuple):
    """What `Mechanism.cancellation` returns."""

    drift: float
    compensation: float
    cross: float
    residual: float
    leading_order: float


class Parseval(NamedTuple):
    """What `Mechanism.parseval` returns."""

    exact: Array
    lemma: complex
    error: float
    bound: float


@attrs.frozen
class Mechanism:
    """One AFDM symbol and one target in `ChirpChannel.lyu_shi()`, taken apart.

    H[m, m'] = exp(j2π·Ξ)·F/N with F = Σ_n Γ_n, Γ_n = exp(j2π((m' − m − l_eq)·n/N + ι·Q(n, m))).
    Matrices are indexed [m, m'], and Q and its residual [n, m]. All are for a gain of 1.

    >>> afdm = AFDM.from_wraps(9, n_subcarriers=128, sample_rate=1 / 52.08e-9, prefix_length=4)
    >>> paths = Mechanism(afdm, Target(1.31 * 52.08e-9, -4.2 * afdm.subcarrier_spacing)).paths()
    >>> print(f"{np.linalg.norm(paths['2']):.3g} {np.linalg.norm(sum(paths.values())):.3g}")
    7.05e+09 1.7e+09
    """

    waveform: AFDM = attrs.field(validator=checks.field(checks.instance, AFDM, "AFDM.from_wraps(9, ...)"))
    target: Target = attrs.field(validator=checks.field(checks.instance, Target, "Target(delay=68e-9)"))

    def __attrs_post_init__(self) -> None:
        checks.size_limit("n_subcarriers", self._size, MAX_SIZE, "the matrices are dense, so use fewer")
        if self.waveform.n_symbols != 1:
            raise ValueError(f"n_symbols={self.waveform.n_symbols}, but the paper treats one symbol; pass 1.")
        checks.real("n_wraps", self.waveform.n_wraps, 0, self._size)
        model_of(Link(self.waveform, ChirpChannel.lyu_shi())).units.locate([self.target])

    @property
    def _size(self) -> int:
        return self.waveform.n_subcarriers

    @property
    def _delay(self) -> float:
        return self.target.delay * self.waveform.sample_rate

    @property
    def _iota(self) -> float:
        return self._delay - ceil(self._delay - 0.5)

    def _shifted(self, delay: float) -> Array:
        """ñ = (n − d) mod N."""
        times = np.arange(self._size) - delay
        return times + self._size * (times < -SNAP)

    def _staircase(self, delay: float) -> Array:
        cycles = self.waveform.n_wraps * (self._shifted(delay)[:, None] + SNAP) + np.arange(self._size)
        return np.floor(cycles / self._size).astype(int)

    def xi(self) -> Array:
        """Ξ = c1·d² − c2·(m² − m'²) − d·m'/N."""
        sent, delay, (c1, c2) = np.arange(self._size), self._delay, self.waveform.chirp_rates
        return c1 * delay**2 - c2 * (sent[:, None] ** 2 - sent**2) - delay * sent / self._size

    def staircase(self) -> Array:
        """Q(n, m) = floor(2·c1·ñ + m/N), with ñ = (n − d) mod N."""
        return self._staircase(self._delay)

    def residual(self, wrap_offset: bool = False) -> Array:
        """ε_Q = Q − 2·c1·ñ, which lies within ±1.

        With `wrap_offset` it is Q − 2·c1·(n − d), what paths 2 and 3a really leave. That is larger
        by C on the ⌈d⌉ samples that come from the prefix, and is the source of the paper's gain.
        """
        times = np.arange(self._size) - self._delay if wrap_offset else self._shifted(self._delay)
        return self.staircase() - 2 * self.waveform.c1 * times[:, None]

    def residual_eta(self, wrap_offset: bool = False) -> float:
        """1 + 3·Σ ε_Q²/N²: the paper's definition of η, which leaves out a cross term."""
        return float(1 + 3 * np.mean(self.residual(wrap_offset) ** 2))

    def _kernel(self, weights: ArrayLike) -> Array:
        """Σ_n weights(n, m)·Γ_n(m, m')."""
        samples, size = np.arange(self._size), self._size
        offset = self.waveform.n_wraps * self._delay - self.target.doppler / self.waveform.subcarrier_spacing
        terms = cis(self._iota * self.staircase() - samples[:, None] * (samples + offset) / size)
        return fft.ifft((terms * np.asarray(weights)).T, norm="forward")

    def kernels(self) -> dict[str, Array]:
        """The five kernels Σ_n w·Γ_n: "F" (w = 1), "s" (n), "iota" (Q), "epsilon" (ε_Q), and "b" (Q on
        the first sample of each segment)."""
        stairs = self.staircase()
        weights: dict[str, ArrayLike] = {
            "F": 1,
            "s": np.arange(self._size)[:, None],
            "iota": stairs,
            "epsilon": self.residual(),
            "b": stairs * (stairs != np.roll(stairs, 1, axis=0)),
        }
        return {name: self._kernel(weight) for name, weight in weights.items()}

    def matrix(self) -> Array:
        """H, the same as `Link.matrix`."""
        return cis(self.xi()) * self._kernel(1) / self._size

    def paths(self, as_printed: bool = False) -> dict[str, Array]:
        """The parts "1", "2", "3a" and "3b" of ∂H/∂τ, per second. They sum to the channel's derivative.

        Path 3b is zero: between jumps Q does not move, and its moves are `jump`. With `as_printed`
        it is the paper's j2π·ι·D_b/Δt instead, and the sum is then no longer the derivative.
        """
        kernels, c1 = self.kernels(), self.waveform.c1
        factor = 2j * np.pi * self.waveform.sample_rate * cis(self.xi()) / self._size
        return {
            "1": factor * (2 * c1 * self._delay - np.arange(self._size) / self._size) * kernels["F"],
            "2": factor * -2 * c1 * kernels["s"],
            "3a": factor * kernels["iota"],
            "3b": factor * self._iota * as_printed * kernels["b"],
        }

    def jump(self) -> Array:
        """H just above this delay minus H at it: path 3b. It is zero unless the delay is on a jump."""
        change = self._staircase(self._delay + 100 * SNAP) - self.staircase()
        return cis(self.xi()) * self._kernel(cis(self._iota * change) - 1) / self._size

    def fisher_terms(self, *, snr_db: float, as_printed: bool = False) -> dict[tuple[str, str], float]:
        """The ten terms of I_ττ, by pair of `paths`: 2·SNR times the paper's Σ/N²."""
        paths, snr = self.paths(as_printed), float(checks.snr(checks.real("snr_db", snr_db)))
        pairs = combinations_with_replacement(paths, 2)
        return {(a, b): 2 * snr * (2 - (a == b)) * float(np.vdot(paths[a], paths[b]).real) for a, b in pairs}

    def cancellation(self, *, snr_db: float) -> Cancellation:
        """The three largest of `fisher_terms`, which nearly cancel: fields drift, compensation, cross,
        their sum residual, and leading_order, the paper's value for each of the first two."""
        terms = self.fisher_terms(snr_db=snr_db)
        three = terms["2", "2"], terms["3a", "3a"], terms["2", "3a"]
        leading = 32 * np.pi**2 * (self.waveform.c1 * self.waveform.sample_rate) ** 2 * self._size**3 / 3
        return Cancellation(*three, sum(three), leading * 10 ** (snr_db / 10))

    def parseval(self, a: ArrayLike, b: ArrayLike) -> Parseval:
        """The lemma Σ_m conj(A)·B = N·Σ_n conj(a)·b, for kernels with the weights a(n) and b(n).

        It is exact only if Γ_n's wrap phase does not depend on m. The fields are exact (for each
        m'), lemma, the largest error, and the paper's bound on that, C·Σ|a·b|.
        """
        first, second = (
            checks.frames(name, each, self._size, "n_subcarriers") for name, each in (("a", a), ("b", b))
        )
        if first.ndim + second.ndim > 2:
            raise ValueError(
                f"a and b have shapes {first.shape} and {second.shape}; pass one weight a sample."
            )
        exact = np.sum(self._kernel(first[:, None]).conj() * self._kernel(second[:, None]), axis=0)
        lemma = complex(self._size * np.vdot(first, second))
        return Parseval(
            exact,
            lemma,
            float(np.abs(exact - lemma).max()),
            float(self.waveform.n_wraps * np.abs(first * second).sum()),
        )
