"""Pulse shaping: the samples of any waveform, upsampled and filtered.

The filter is a matrix product. The input is cut into short overlapping runs, and one matrix of shifted taps
maps each run to its output samples. So the zeros that upsampling inserts are never formed.
"""

from functools import lru_cache
from math import ceil

import attrs
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from waveforms import _checks as checks
from waveforms._arrays import Array
from waveforms._modulation.linear import MAX_SAMPLES, LinearWaveform
from waveforms._modulation.probes import modulator_adjoint
from waveforms._modulation.waveform import Waveform
from waveforms._symbols.sources import SymbolSource

MAX_TAPS = 2**16
_ROLLOFF = 0.25
_RUN = 32  # new input samples in one row of the filter's matrix product, at most
_MATRIX_ENTRIES = 2**22  # a long pulse gets shorter runs, which limits the memory of the filter's matrix


@lru_cache(maxsize=16)
def root_raised_cosine(rolloff: float, oversampling: int, span: int) -> Array:
    """Return the read-only taps of a root raised cosine that has unit energy and lasts `span` symbols.

    The formula is written as a sum of sincs, so that it has no points of the form 0/0.
    """
    t = (np.arange(span * oversampling + 1) - span * oversampling / 2) / oversampling
    edges = sum(np.sinc(rolloff * t + shift) * np.cos(np.pi * (t + shift)) for shift in (-0.25, 0.25))
    taps = (1 - rolloff) * np.sinc((1 - rolloff) * t) + rolloff * edges
    taps /= np.linalg.norm(taps)
    taps.flags.writeable = False
    return taps


def _default_span(rolloff: float) -> int:
    """Return 4/rolloff as an even number from 16 to 128. A smaller roll-off has longer tails."""
    return max(16, 2 * ceil(2 / max(rolloff, 1 / 32)))


def _as_taps(name: str, value: ArrayLike) -> tuple[complex, ...]:
    taps = checks.array(name, value, complex)
    if taps.ndim != 1 or not taps.any():
        raise ValueError(
            f"{name}={checks.show(value)} is not a pulse; pass a flat sequence of taps, not all 0."
        )
    checks.size_limit(f"The length of {name}", len(taps), MAX_TAPS, "pass fewer taps")
    return tuple(taps.tolist())


@attrs.frozen(init=False, repr=False)
class PulseShaped(LinearWaveform):
    """Any waveform, upsampled and filtered with a pulse.

    Each sample of `waveform`, prefixes included, scales one pulse. The grid, sources and pilot frames are
    those of `waveform`. The frame runs from the first tap of the first pulse to the last tap of the last
    one, at `oversampling` times the sample rate.

    Parameters
    ----------
    waveform : Waveform
        The waveform whose samples are shaped.
    oversampling : int, default 4
        The number of samples from one pulse to the next, at most 256. A root raised cosine needs 2 or more.
    rolloff : float, optional
        The roll-off factor of a root raised cosine of unit energy, from 0 to 1. By default it is 0.25.
    span : int, optional
        The length of the root raised cosine, in samples of `waveform`. By default it is 4/rolloff, limited
        to the range from 16 to 128. A longer pulse also keeps more of a late echo.
    pulse : array_like, shape (taps,), optional
        Your own taps at the higher rate, in place of `rolloff` and `span`. They are not rescaled.

    Examples
    --------
    >>> from waveforms import OFDM, PulseShaped
    >>> shaped = PulseShaped(OFDM(n_subcarriers=64, sample_rate=1e6), oversampling=4, rolloff=0.25)
    >>> shaped.sample_rate, shaped.n_samples
    (4000000.0, 317)
    """

    waveform: Waveform
    oversampling: int
    rolloff: float | None
    span: int | None
    pulse: tuple[complex, ...] | None
    n_subcarriers: int = attrs.field(init=False)
    sample_rate: float = attrs.field(init=False)
    prefix_length: int = attrs.field(init=False)
    n_symbols: int = attrs.field(init=False)

    def __init__(
        self,
        waveform: Waveform,
        oversampling: int = 4,
        *,
        rolloff: float | None = None,
        span: int | None = None,
        pulse: ArrayLike | None = None,
    ) -> None:
        checks.instance("waveform", waveform, Waveform, "OFDM(...)")
        if pulse is not None and (rolloff, span) != (None, None):
            raise ValueError("pulse replaces rolloff and span; pass either the taps or those two, not both.")
        oversampling = checks.integer("oversampling", oversampling, 1, 256)
        if pulse is None:
            rolloff = checks.real("rolloff", _ROLLOFF if rolloff is None else rolloff, 0, 1)
            if span is None:
                span = _default_span(rolloff)
            span = checks.integer("span", span, 1, MAX_TAPS // oversampling)
            if oversampling < 2:
                raise ValueError("oversampling=1 would alias a root raised cosine; pass 2 or more.")
        request = f"oversampling={oversampling} × {waveform.n_samples} samples"
        checks.size_limit(request, oversampling * waveform.n_samples, MAX_SAMPLES, "use fewer of either")
        fields = {
            "waveform": waveform,
            "oversampling": oversampling,
            "rolloff": rolloff,
            "span": span,
            "pulse": None if pulse is None else _as_taps("pulse", pulse),
            "n_subcarriers": waveform.n_subcarriers,
            "sample_rate": oversampling * waveform.sample_rate,
            "prefix_length": oversampling * waveform.prefix_length,
            "n_symbols": waveform.n_symbols,
        }
        for name, value in fields.items():
            object.__setattr__(self, name, value)

    @property
    def taps(self) -> Array:
        """The taps of the pulse, at this waveform's sample rate."""
        if self.pulse is None:
            return root_raised_cosine(self.rolloff, self.oversampling, self.span)
        return np.array(self.pulse)

    def _filter(self) -> tuple[Array, int, int]:
        """Write upsampling and filtering as a matrix that acts on runs of input samples.

        Returns
        -------
        matrix : ndarray, shape (memory + run, run·oversampling)
            The taps, shifted by `oversampling` from each row to the next.
        run : int
            The number of new input samples in a run.
        memory : int
            The number of earlier input samples whose pulses reach into the run.
        """
        taps = self.taps
        memory = (len(taps) - 1) // self.oversampling
        longest_run = _MATRIX_ENTRIES // (len(taps) + self.oversampling * _RUN)
        run = max(1, min(_RUN, longest_run))
        pulse_starts = self.oversampling * np.arange(-memory, run)
        lags = np.arange(run * self.oversampling) - pulse_starts[:, None]
        within_pulse = (lags >= 0) & (lags < len(taps))
        matrix = np.where(within_pulse, taps[np.clip(lags, 0, len(taps) - 1)], 0)
        return matrix, run, memory

    def transmit(self, grid: Array) -> Array:
        samples = self.waveform.modulate(np.reshape(grid, (*np.shape(grid)[:-2], -1)))
        count = samples.shape[-1]
        matrix, run, memory = self._filter()
        n_runs = ceil((count + memory) / run)
        padded = np.zeros((*samples.shape[:-1], memory + n_runs * run), complex)
        padded[..., memory : memory + count] = samples
        runs = sliding_window_view(padded, memory + run, axis=-1)[..., ::run, :]
        sent = (runs.reshape(-1, memory + run) @ matrix).reshape(*samples.shape[:-1], -1)
        return sent[..., : (count - 1) * self.oversampling + len(self.taps)]

    def adjoint(self, samples: Array) -> Array:
        windows = sliding_window_view(samples, len(self.taps), axis=-1)[..., :: self.oversampling, :]
        symbols = modulator_adjoint(self.waveform, windows @ self.taps.conj())
        if symbols is None:
            return super().adjoint(samples)
        return symbols.reshape(*symbols.shape[:-1], self.n_symbols, -1)

    @property
    def label(self) -> str:
        name, _, inner_notes = self.waveform.label.removesuffix(")").partition(" (")
        notes = "own pulse" if self.pulse is not None else f"roll-off {self.rolloff:g}"
        if inner_notes:
            notes = f"{inner_notes}, {notes}"
        return f"pulse-shaped {name} ({notes})"

    @property
    def used_columns(self) -> Array:
        return self.waveform.used_columns

    @property
    def default_source(self) -> SymbolSource:
        return self.waveform.default_source

    @property
    def real_symbols(self) -> bool:
        return isinstance(self.waveform, LinearWaveform) and self.waveform.real_symbols

    @property
    def subcarrier_spacing(self) -> float:
        return self.waveform.subcarrier_spacing

    @property
    def _unitary(self) -> Waveform | None:
        return self.waveform._unitary

    def __repr__(self) -> str:
        if self.pulse is None:
            pulse = f"rolloff={self.rolloff}, span={self.span}"
        else:
            pulse = f"pulse={checks.show(self.pulse)}"
        return f"{type(self).__name__}({self.waveform!r}, oversampling={self.oversampling}, {pulse})"
