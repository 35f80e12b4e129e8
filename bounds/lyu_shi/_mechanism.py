"""The cancellation mechanism, as dense matrices in the paper's own terms.

Lyu and Shi split the derivative of the channel matrix by delay into paths. Two of them, 2 and 3a, are each
far larger than their sum, and what remains of them gives η. This module builds every quantity of that
argument for one target, so that each step can be checked against the channel itself.
"""

from itertools import combinations_with_replacement
from math import ceil
from typing import NamedTuple

import attrs
import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from waveforms import AFDM, ChirpChannel, Link, Target
from waveforms._core import SNAP, Array, checks, cis, model_of

MAX_SIZE = 2048  # subcarriers: each complex N × N matrix then takes 64 MiB


class Cancellation(NamedTuple):
    """The largest terms of the information on delay, as `Mechanism.cancellation` describes them."""

    drift: float
    compensation: float
    cross: float
    residual: float
    leading_order: float


class Parseval(NamedTuple):
    """Both sides of the paper's lemma, as `Mechanism.parseval` describes them."""

    exact: Array
    lemma: complex
    error: float
    bound: float


@attrs.frozen
class Mechanism:
    """One AFDM symbol and one target in `ChirpChannel.lyu_shi()`, taken apart.

    H[m, m'] = exp(j2π·Ξ)·F/N with F = Σ_n Γ_n, Γ_n = exp(j2π((m' − m − l_eq)·n/N + ι·Q(n, m))).
    Here n is a time sample, m a received subcarrier and m' a sent one. The delay is d samples, and ι is its
    distance from the nearest whole sample. Matrices are indexed [m, m'], and Q and its residual [n, m]. All
    are for a gain of 1.

    Parameters
    ----------
    waveform : AFDM
        One symbol of at most 2048 subcarriers, with 0 ≤ C ≤ N.
    target : Target
        The target, whose delay and Doppler shift are used.

    Examples
    --------
    Path 2 alone is four times as large as the whole derivative.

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
        """Return ñ = (n − d) mod N at each sample n, for a `delay` of d samples."""
        times = np.arange(self._size) - delay
        return np.where(times < -SNAP, times + self._size, times)

    def _staircase(self, delay: float) -> Array:
        """Return Q for a `delay` in samples."""
        cycles = self.waveform.n_wraps * (self._shifted(delay)[:, None] + SNAP) + np.arange(self._size)
        return np.floor(cycles / self._size).astype(int)

    def xi(self) -> Array:
        """Compute the phase Ξ = c1·d² − c2·(m² − m'²) − d·m'/N.

        Returns
        -------
        ndarray, shape (N, N)
            Ξ in cycles, indexed [m, m'].
        """
        sent = np.arange(self._size)
        received = sent[:, None]
        delay = self._delay
        c1, c2 = self.waveform.chirp_rates
        return c1 * delay**2 - c2 * (received**2 - sent**2) - delay * sent / self._size

    def staircase(self) -> Array:
        """Compute the wrap count Q(n, m) = floor(2·c1·ñ + m/N), with ñ = (n − d) mod N.

        Returns
        -------
        ndarray of int, shape (N, N)
            Q, indexed [n, m].
        """
        return self._staircase(self._delay)

    def residual(self, wrap_offset: bool = False) -> Array:
        """Compute what the staircase leaves of its ramp, ε_Q = Q − 2·c1·ñ.

        Parameters
        ----------
        wrap_offset : bool
            Whether to take n − d in place of ñ. The residual is then what paths 2 and 3a really leave. It is
            larger by C on the ⌈d⌉ samples that come from the prefix, which is the source of the paper's gain.

        Returns
        -------
        ndarray, shape (N, N)
            The residual ε_Q, indexed [n, m]. Without `wrap_offset` it lies within ±1.
        """
        times = np.arange(self._size) - self._delay if wrap_offset else self._shifted(self._delay)
        return self.staircase() - 2 * self.waveform.c1 * times[:, None]

    def residual_eta(self, wrap_offset: bool = False) -> float:
        """Compute η by the paper's definition, which leaves out a cross term.

        Parameters
        ----------
        wrap_offset : bool
            Which ε_Q to take, as for `residual`.

        Returns
        -------
        float
            The value of 1 + 3·Σ ε_Q²/N².
        """
        return float(1 + 3 * np.mean(self.residual(wrap_offset) ** 2))

    def _kernel(self, weights: ArrayLike) -> Array:
        """Return the kernel Σ_n weights(n, m)·Γ_n(m, m')."""
        samples = np.arange(self._size)[:, None]
        received = np.arange(self._size)
        doppler = self.target.doppler / self.waveform.subcarrier_spacing
        equivalent_delay = self.waveform.n_wraps * self._delay - doppler
        terms = cis(self._iota * self.staircase() - samples * (received + equivalent_delay) / self._size)
        # The remaining factor of Γ_n, exp(j2π·m'·n/N), makes the sum over n an inverse DFT.
        return fft.ifft((terms * np.asarray(weights)).T, norm="forward")

    def kernels(self) -> dict[str, Array]:
        """Compute the paper's five kernels Σ_n w·Γ_n.

        Returns
        -------
        dict of ndarray, shape (N, N)
            The kernels "F" (w = 1), "s" (w = n), "iota" (w = Q), "epsilon" (w = ε_Q), and "b" (w = Q on the
            first sample of each segment, and 0 elsewhere).
        """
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
        """Compute the channel matrix H from the paper's formula.

        Returns
        -------
        ndarray, shape (N, N)
            H, which equals `Link.matrix`.
        """
        return cis(self.xi()) * self._kernel(1) / self._size

    def paths(self, as_printed: bool = False) -> dict[str, Array]:
        """Split the derivative ∂H/∂τ into the paper's paths.

        The paths sum to the channel's derivative. Path 3b is zero, because Q does not move between its jumps.
        `jump` gives the effect of a jump.

        Parameters
        ----------
        as_printed : bool
            Whether path 3b is the paper's j2π·ι·D_b/Δt. The paths then no longer sum to the derivative.

        Returns
        -------
        dict of ndarray, shape (N, N)
            The paths "1", "2", "3a" and "3b", per second.
        """
        kernels = self.kernels()
        c1 = self.waveform.c1
        factor = 2j * np.pi * self.waveform.sample_rate * cis(self.xi()) / self._size
        weight_3b = self._iota if as_printed else 0.0
        return {
            "1": factor * (2 * c1 * self._delay - np.arange(self._size) / self._size) * kernels["F"],
            "2": factor * -2 * c1 * kernels["s"],
            "3a": factor * kernels["iota"],
            "3b": factor * weight_3b * kernels["b"],
        }

    def jump(self) -> Array:
        """Compute the step in H at this delay, which is what path 3b stands for.

        Returns
        -------
        ndarray, shape (N, N)
            H just above this delay, minus H at it. It is zero unless the delay is on a jump of Q.
        """
        change = self._staircase(self._delay + 100 * SNAP) - self.staircase()
        return cis(self.xi()) * self._kernel(cis(self._iota * change) - 1) / self._size

    def fisher_terms(self, *, snr_db: float, as_printed: bool = False) -> dict[tuple[str, str], float]:
        """Split the information on delay, I_ττ, into one term for each pair of `paths`.

        Parameters
        ----------
        snr_db : float
            The SNR per sample.
        as_printed : bool
            Whether path 3b is the paper's j2π·ι·D_b/Δt. The paths then no longer sum to the derivative.

        Returns
        -------
        dict of float
            The ten terms in 1/s², by the names of the two paths. Each is 2·SNR times the paper's Σ/N².
        """
        paths = self.paths(as_printed)
        snr = float(checks.snr(checks.real("snr_db", snr_db)))
        terms = {}
        for first, second in combinations_with_replacement(paths, 2):
            multiplicity = 1 if first == second else 2
            terms[first, second] = 2 * snr * multiplicity * float(np.vdot(paths[first], paths[second]).real)
        return terms

    def cancellation(self, *, snr_db: float) -> Cancellation:
        """Return the three largest of `fisher_terms`, which nearly cancel.

        Parameters
        ----------
        snr_db : float
            The SNR per sample.

        Returns
        -------
        Cancellation
            A named tuple, in 1/s². `drift` is the term of path 2, `compensation` that of path 3a, and `cross`
            that of the two together. `residual` is their sum. `leading_order` is the paper's value for each
            of the first two.
        """
        terms = self.fisher_terms(snr_db=snr_db)
        drift = terms["2", "2"]
        compensation = terms["3a", "3a"]
        cross = terms["2", "3a"]
        residual = sum([drift, compensation, cross])
        leading = 32 * np.pi**2 * (self.waveform.c1 * self.waveform.sample_rate) ** 2 * self._size**3 / 3
        return Cancellation(drift, compensation, cross, residual, leading * 10 ** (snr_db / 10))

    def parseval(self, a: ArrayLike, b: ArrayLike) -> Parseval:
        """Check the paper's lemma Σ_m conj(A)·B = N·Σ_n conj(a)·b.

        A and B are the kernels with the weights a(n) and b(n). The lemma is exact only if the wrap phase of
        Γ_n does not depend on m.

        Parameters
        ----------
        a : array_like, shape (N,)
            The first kernel's weight at each sample.
        b : array_like, shape (N,)
            The second kernel's weight at each sample.

        Returns
        -------
        Parseval
            A named tuple. `exact` is the left side for each m', and `lemma` is the right side. `error` is
            their largest difference, and `bound` is the paper's bound on that, C·Σ|a·b|.
        """
        first = checks.frames("a", a, self._size, "n_subcarriers")
        second = checks.frames("b", b, self._size, "n_subcarriers")
        if first.ndim + second.ndim > 2:
            raise ValueError(
                f"a and b have shapes {first.shape} and {second.shape}; pass one weight per sample."
            )
        exact = np.sum(self._kernel(first[:, None]).conj() * self._kernel(second[:, None]), axis=0)
        lemma = complex(self._size * np.vdot(first, second))
        error = float(np.abs(exact - lemma).max())
        bound = float(self.waveform.n_wraps * np.abs(first * second).sum())
        return Parseval(exact, lemma, error, bound)
