"""A train of linear frequency sweeps: FMCW."""

from typing import Self

import attrs
import numpy as np

from waveforms import _checks as checks
from waveforms._arrays import Array, cis
from waveforms._modulation.waveform import Waveform
from waveforms._symbols.sources import Constant, SymbolSource


@attrs.frozen(kw_only=True)
class LinearChirp(Waveform):
    """FMCW: each symbol is one sweep upwards, exp(jπ·β·(n − N/2)²/N), with β = bandwidth/sample_rate.

    Its default symbols are all 1, so it carries no data; other symbols multiply the sweep sample by
    sample. One sweep couples delay with Doppler: use several symbols, or a narrow window.

    Parameters
    ----------
    bandwidth : the sweep's width in hertz, centred in the band. None is the whole sample rate.
    idle : True leaves the `prefix_length` samples before each sweep silent, and they may then outnumber
        the sweep's. The receiver samples during the sweeps alone, so the SNR is that of a sample
        while transmitting, and an echo d samples late loses d samples of each sweep.

    >>> train = LinearChirp.from_sweep(10e6, duration=250e-6, period=1e-3, sample_rate=20e6, n_symbols=16)
    >>> train.n_subcarriers, train.prefix_length, train.idle
    (5000, 15000, True)
    """

    bandwidth: float | None = attrs.field(
        default=None, validator=attrs.validators.optional(checks.field(checks.positive))
    )
    idle: bool = attrs.field(default=False, validator=checks.field(checks.flag))

    def __attrs_post_init__(self) -> None:
        if self._share > 1 + 1e-9:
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
        """`n_symbols` sweeps of `bandwidth` hertz in `duration` seconds, one every `period`, idle between.

        Both times are rounded to whole samples. Without a period the sweeps follow each other at once.
        """
        rate, sweep = checks.positive("sample_rate", sample_rate), checks.positive("duration", duration)
        repeat = sweep if period is None else checks.real("period", period, sweep)
        what = f"A period of {repeat:g} s at sample_rate={rate:g}, in samples,"
        checks.size_limit(what, repeat * rate, 2 * checks.MAX_FRAME_SIZE, "pass seconds and hertz")
        size = round(checks.real("duration", sweep, 1.5 / rate) * rate)
        rest = round(repeat * rate) - size
        return cls(
            n_subcarriers=size,
            sample_rate=rate,
            prefix_length=rest,
            n_symbols=n_symbols,
            bandwidth=bandwidth,
            idle=rest > 0,
        )

    @property
    def default_source(self) -> SymbolSource:
        return Constant()

    @property
    def label(self) -> str:
        name = "linear chirp" if type(self) is LinearChirp else super().label
        notes = [f"{self._share:.0%} of the band"] * (self._share < 1 - 1e-9) + ["with idle time"] * self.idle
        return name + (f" ({', '.join(notes)})" if notes else "")

    @property
    def _share(self) -> float:
        return 1.0 if self.bandwidth is None else self.bandwidth / self.sample_rate

    def _sweep(self) -> Array:
        size = self.n_subcarriers
        return cis(self._share * (np.arange(size) - size / 2) ** 2 / (2 * size) % 1)

    def synthesize(self, grid: Array) -> Array:
        return grid * self._sweep()

    def analyze(self, blocks: Array) -> Array:
        return blocks * self._sweep().conj()

    def prefix(self, blocks: Array) -> Array:
        if not self.idle:
            return super().prefix(blocks)
        return np.zeros((*blocks.shape[:-1], self.prefix_length), complex)

    def _longest_prefix(self, block_length: int) -> int:
        return 2 * checks.MAX_FRAME_SIZE // self.n_symbols - block_length if self.idle else block_length
