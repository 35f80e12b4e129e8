"""A train of linear frequency sweeps, as in frequency-modulated continuous-wave (FMCW) radar."""

from typing import Self

import attrs
import numpy as np

from waveforms import _checks as checks
from waveforms._arrays import Array, cis
from waveforms._modulation.waveform import Waveform
from waveforms._symbols.sources import Constant, SymbolSource


@attrs.frozen(kw_only=True)
class LinearChirp(Waveform):
    """A train of linear frequency sweeps, as in frequency-modulated continuous-wave (FMCW) radar.

    Each symbol is one upward sweep, exp(jπ·β·(n − N/2)²/N), with β = bandwidth/sample_rate. The default
    symbols are all 1, so it carries no data. Other symbols multiply the sweep sample by sample. A single
    sweep couples delay with Doppler: use several sweeps, or a narrow search window.

    Parameters
    ----------
    n_subcarriers : int
        The number N of samples in a sweep, at least 2.
    sample_rate : float
        The sample rate of the echo itself, in hertz. It is not the rate of a beat signal after mixing.
    prefix_length : int, default 0
        The number of samples before each sweep. They are a cyclic prefix, unless `idle` is True.
    n_symbols : int, default 1
        The number M of sweeps in a frame.
    bandwidth : float, optional
        The width of the sweep in hertz, centred in the band. By default it is the sample rate.
    idle : bool, default False
        Whether the `prefix_length` samples before each sweep are silent. They may then be more than N. The
        receiver samples only during the sweeps, so the SNR is per sample while transmitting, and an echo
        that is d samples late loses d samples of each sweep.

    Examples
    --------
    >>> from waveforms import LinearChirp
    >>> train = LinearChirp.from_sweep(10e6, duration=250e-6, period=1e-3, sample_rate=20e6, n_symbols=16)
    >>> train.n_subcarriers, train.prefix_length, train.idle
    (5000, 15000, True)
    """

    bandwidth: float | None = attrs.field(
        default=None, validator=attrs.validators.optional(checks.field(checks.positive))
    )
    idle: bool = attrs.field(default=False, validator=checks.field(checks.flag))

    def __attrs_post_init__(self) -> None:
        if self._band_share > 1 + 1e-9:
            raise ValueError(
                f"bandwidth={self.bandwidth:g} Hz exceeds sample_rate={self.sample_rate:g} Hz, so the sweep "
                "would alias; sample at least as fast as it is wide. The rate is that of the echo itself, "
                "not of a beat signal after mixing."
            )
        if self.idle and not self.prefix_length:
            raise ValueError(
                "idle=True with prefix_length=0 leaves no time between sweeps; pass the idle time, in "
                "samples, as prefix_length."
            )

    @classmethod
    def from_sweep(
        cls,
        bandwidth: float,
        *,
        duration: float,
        period: float | None = None,
        sample_rate: float,
        n_symbols: int = 1,
    ) -> Self:
        """Build a train of sweeps from their bandwidth and timing.

        Parameters
        ----------
        bandwidth : float
            The width of a sweep, in hertz.
        duration : float
            The length of a sweep, in seconds. It is rounded to whole samples.
        period : float, optional
            The time from the start of one sweep to the start of the next, in seconds. It is rounded to whole
            samples. By default the sweeps follow each other without a pause.
        sample_rate : float
            The sample rate, in hertz.
        n_symbols : int, default 1
            The number of sweeps in a frame.

        Returns
        -------
        LinearChirp
            The train, which is idle between the sweeps.
        """
        sample_rate = checks.positive("sample_rate", sample_rate)
        duration = checks.positive("duration", duration)
        period = duration if period is None else checks.real("period", period, duration)
        request = f"A period of {period:g} s at sample_rate={sample_rate:g}, in samples,"
        checks.size_limit(request, period * sample_rate, checks.MAX_FRAME_SIZE, "pass seconds and hertz")
        shortest = 1.5 / sample_rate  # this rounds to two samples
        sweep_length = round(checks.real("duration", duration, shortest) * sample_rate)
        idle_length = round(period * sample_rate) - sweep_length
        return cls(
            n_subcarriers=sweep_length,
            sample_rate=sample_rate,
            prefix_length=idle_length,
            n_symbols=n_symbols,
            bandwidth=bandwidth,
            idle=idle_length > 0,
        )

    @property
    def default_source(self) -> SymbolSource:
        return Constant()

    @property
    def label(self) -> str:
        name = "linear chirp" if type(self) is LinearChirp else super().label
        notes = []
        if self._band_share < 1 - 1e-9:
            notes.append(f"{self._band_share:.0%} of the band")
        if self.idle:
            notes.append("with idle time")
        return f"{name} ({', '.join(notes)})" if notes else name

    @property
    def _band_share(self) -> float:
        """The share β of the sampled band that a sweep covers."""
        return 1.0 if self.bandwidth is None else self.bandwidth / self.sample_rate

    def _sweep(self) -> Array:
        size = self.n_subcarriers
        cycles = self._band_share * (np.arange(size) - size / 2) ** 2 / (2 * size)
        return cis(cycles % 1)

    def synthesize(self, grid: Array) -> Array:
        return grid * self._sweep()

    def analyze(self, blocks: Array) -> Array:
        return blocks * self._sweep().conj()

    def prefix(self, blocks: Array) -> Array:
        if not self.idle:
            return super().prefix(blocks)
        return np.zeros((*blocks.shape[:-1], self.prefix_length), complex)

    def _longest_prefix(self, block_length: int) -> int:
        if not self.idle:
            return block_length
        longest_period = checks.MAX_FRAME_SIZE // self.n_symbols
        return longest_period - block_length
