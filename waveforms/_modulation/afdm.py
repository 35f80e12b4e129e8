"""Affine frequency division multiplexing (Bemani et al. 2023).

The modulator is the inverse discrete affine Fourier transform of `daft.py`. Its subcarriers are chirps, so
both delay and Doppler move a symbol along the grid, and a suitable c1 keeps the paths apart.
"""

from math import ceil
from typing import Self

import attrs

from waveforms import _checks as checks
from waveforms._arrays import Array
from waveforms._modulation.daft import chirp_prefix, daft, idaft
from waveforms._modulation.waveform import Waveform


@attrs.frozen(kw_only=True)
class AFDM(Waveform):
    """Affine frequency division multiplexing (AFDM), with a chirp-periodic prefix.

    Subcarrier m is the chirp φ_m(t) = exp(j2π(c1·t² + m·t/N + c2·m²))/√N, with t in samples. The prefix is
    the same formula at t = −P … −1. It is a plain cyclic prefix when C = 2·N·c1 is an integer and C·N is
    even. See Bemani et al., 2023.

    Parameters
    ----------
    n_subcarriers : int
        The number N of subcarriers in a symbol, at least 2.
    sample_rate : float
        The sample rate, in hertz.
    prefix_length : int, default 0
        The length P of the prefix, in samples.
    n_symbols : int, default 1
        The number M of symbols in a frame.
    c1 : float
        The chirp rate in time, in cycles per sample squared. `from_wraps` and `from_max_doppler` compute it.
    c2 : float, optional
        The chirp rate along the subcarrier index. By default it is −c1.

    Examples
    --------
    >>> from waveforms import AFDM
    >>> AFDM(n_subcarriers=128, sample_rate=19.2e6, c1=5 / 256).n_wraps
    5.0
    >>> AFDM.from_max_doppler(600e3, n_subcarriers=128, sample_rate=19.2e6).n_wraps
    9.0
    """

    c1: float = attrs.field(validator=checks.field(checks.real))
    c2: float = attrs.field(
        default=attrs.Factory(lambda self: 0.0 - checks.real("c1", self.c1), takes_self=True),
        validator=checks.field(checks.real),
    )

    @classmethod
    def from_wraps(
        cls,
        n_wraps: float,
        *,
        n_subcarriers: int,
        sample_rate: float,
        prefix_length: int = 0,
        n_symbols: int = 1,
        c2: float | None = None,
    ) -> Self:
        """Build the AFDM whose chirps sweep the band `n_wraps` times per symbol.

        Parameters
        ----------
        n_wraps : float
            The number C of sweeps per symbol. It need not be an integer.
        n_subcarriers : int
            The number N of subcarriers in a symbol, at least 2.
        sample_rate : float
            The sample rate, in hertz.
        prefix_length : int, default 0
            The length P of the prefix, in samples.
        n_symbols : int, default 1
            The number M of symbols in a frame.
        c2 : float, optional
            The chirp rate along the subcarrier index. By default it is −c1.

        Returns
        -------
        AFDM
            The waveform with c1 = C/(2N).
        """
        c1 = checks.real("n_wraps", n_wraps) / (2 * checks.integer("n_subcarriers", n_subcarriers, 2))
        return cls(
            n_subcarriers=n_subcarriers,
            sample_rate=sample_rate,
            prefix_length=prefix_length,
            n_symbols=n_symbols,
            c1=c1,
            c2=0.0 - c1 if c2 is None else c2,
        )

    @classmethod
    def from_max_doppler(
        cls,
        max_doppler: float,
        *,
        n_subcarriers: int,
        sample_rate: float,
        prefix_length: int = 0,
        n_symbols: int = 1,
        c2: float | None = None,
    ) -> Self:
        """Build the AFDM that separates paths with Doppler shifts up to `max_doppler`.

        Parameters
        ----------
        max_doppler : float
            The greatest Doppler shift, in hertz.
        n_subcarriers : int
            The number N of subcarriers in a symbol, at least 2.
        sample_rate : float
            The sample rate, in hertz.
        prefix_length : int, default 0
            The length P of the prefix, in samples.
        n_symbols : int, default 1
            The number M of symbols in a frame.
        c2 : float, optional
            The chirp rate along the subcarrier index. By default it is −c1.

        Returns
        -------
        AFDM
            The waveform with C = 2α + 1, where α is `max_doppler` in subcarrier spacings, rounded to the
            nearest integer.
        """
        size = checks.integer("n_subcarriers", n_subcarriers, 2)
        spacing = checks.positive("sample_rate", sample_rate) / size
        doppler_in_spacings = checks.real("max_doppler", max_doppler, 0) / spacing
        alpha = ceil(doppler_in_spacings - 0.5 - 1e-9)  # a half rounds down, in spite of rounding errors
        return cls.from_wraps(
            2 * alpha + 1,
            n_subcarriers=n_subcarriers,
            sample_rate=sample_rate,
            prefix_length=prefix_length,
            n_symbols=n_symbols,
            c2=c2,
        )

    @property
    def n_wraps(self) -> float:
        """The number of times that a chirp sweeps the band per symbol, C = 2·N·c1."""
        return 2 * self.n_subcarriers * self.c1

    @property
    def chirp_rates(self) -> tuple[float, float]:
        return self.c1, self.c2

    @property
    def label(self) -> str:
        return f"{type(self).__name__} (C = {self.n_wraps:g})"

    def synthesize(self, grid: Array) -> Array:
        return idaft(grid, self.c1, self.c2)

    def analyze(self, blocks: Array) -> Array:
        return daft(blocks, self.c1, self.c2)

    def prefix(self, blocks: Array) -> Array:
        return chirp_prefix(blocks, self.c1, self.prefix_length)
