"""A frame of pilots, which the receiver knows, and data, which it may not."""

from typing import Self

import attrs
import numpy as np
from numpy.typing import ArrayLike

from waveforms import _checks as checks
from waveforms._arrays import Array, power
from waveforms._symbols import layouts
from waveforms._symbols.allocation import Allocation
from waveforms._symbols.constellation import PSK
from waveforms._symbols.layouts import Bins, Layout, Modulator
from waveforms._symbols.positioning import Placement, positioning
from waveforms._symbols.probe import Moments, moments_of
from waveforms._symbols.sources import SymbolSource, is_mask

_QPSK = PSK(4)


@attrs.frozen(init=False, repr=False, getstate_setstate=False)
class PilotFrame(SymbolSource):
    """x = pilots + √data_power·z, with data z of zero mean and unit power from `source`.

    Pass two arrays, each (M·N,) or (M, N), or one number for `data_power`. They are kept flat and
    read-only, and are scaled together so that |pilots|² + data_power has mean 1. In the named
    constructors `pilot_share` is the pilots' part of the frame's energy, from 0 to 1; None gives them the
    energy of the places that hold no data.

    >>> frame = PilotFrame([2, 0, 0, 0], [0, 0, 4, 0])
    >>> frame.data_power.round(9), round(frame.pilot_share, 9)
    (array([0., 0., 2., 0.]), 0.5)

    Attributes
    ----------
    shape : (M, N), or None if both arrays came flat: the frame then fits any grid of its size.
    """

    pilots: Array = attrs.field(eq=np.ndarray.tobytes)
    data_power: Array = attrs.field(eq=np.ndarray.tobytes)
    source: SymbolSource
    shape: tuple[int, ...] | None = attrs.field(eq=False)

    def __init__(self, pilots: ArrayLike, data_power: ArrayLike, *, source: SymbolSource = _QPSK) -> None:
        known = _numbers("pilots", pilots, complex)
        profile = np.full(known.shape, data_power) if np.isscalar(data_power) else data_power
        powers = _numbers("data_power", profile, float)
        grids = {each.shape for each in (known, powers) if each.ndim == 2}
        if known.size != powers.size or len(grids) > 1:
            raise ValueError(
                f"pilots has shape {known.shape} but data_power has shape {powers.shape}; pass one entry "
                "for each symbol of the frame in both."
            )
        if powers.min() < 0:
            raise ValueError(f"data_power holds {powers.min():g}; pass powers of 0 or more, not decibels.")
        with np.errstate(over="ignore"):
            total = power(known).mean() + powers.mean()
        if not 1e-200 < total < 1e200:
            raise ValueError(
                f"pilots and data_power have a mean power of {total:g}; pass something to send, on a scale "
                "nearer 1."
            )
        if abs(total - 1) < 1e-12:  # so that scaling twice changes no bit
            total = 1.0
        checks.instance("source", source, SymbolSource, "PSK(4)")
        flat = known.ravel() / np.sqrt(total) + 0.0, powers.ravel() / total + 0.0  # + 0.0 clears −0.0
        self.__setstate__((*flat, source, grids.pop() if grids else None))
        self.moments((1, known.size) if self.shape is None else (self.shape[0], self.shape[1]))

    def __getstate__(self) -> tuple[object, ...]:
        return self.pilots, self.data_power, self.source, self.shape

    def __setstate__(self, state: tuple[object, ...]) -> None:
        for name, value in zip(attrs.fields_dict(PilotFrame), state, strict=True):
            object.__setattr__(self, name, value)
        self.pilots.flags.writeable = self.data_power.flags.writeable = False

    @classmethod
    def embedded(
        cls,
        waveform: Modulator,
        *,
        index: Bins = 0,
        guard: Bins | None = None,
        max_delay: float | None = None,
        max_doppler: float | None = None,
        pilot_share: float | None = None,
        source: SymbolSource = _QPSK,
    ) -> Self:
        """One pilot with `guard` empty places on each side, cyclically, and data on the rest.

        See Raviteja et al., 2019.

        Parameters
        ----------
        index : the pilot's column. It is sent in every symbol; in OTFS, whose rows are Doppler bins, in
            row 0 alone. (row, column) is a single pilot in any waveform, and a list names several columns.
        guard : columns on each side (in OTFS across all Doppler bins), or (rows, columns) on each side.
        max_delay, max_doppler : seconds (default: the prefix) and hertz, to work the guard out from.
            Rounded up to l samples and k bins, they give l·C + max(C − 1, 2k) for AFDM and OCDM, l for a
            single carrier, and (2k, l) for OTFS, where without `max_doppler` it takes all Doppler bins.
            Any other waveform needs `guard`.
        """
        layout = layouts.embedded(waveform, index, guard, max_delay, max_doppler)
        return cls._shared(waveform, layout, pilot_share, source)

    @classmethod
    def superimposed(
        cls, waveform: Modulator, *, index: Bins = 0, pilot_share: float = 0.25, source: SymbolSource = _QPSK
    ) -> Self:
        """The pilot of `embedded`, added to data that fill the grid."""
        share = checks.real("pilot_share", pilot_share, 0, 1)
        return cls._shared(waveform, layouts.superimposed(waveform, index), share, source)

    @classmethod
    def comb(
        cls,
        waveform: Modulator,
        *,
        spacing: int = 4,
        guard: int = 0,
        stagger: bool | ArrayLike = False,
        symbols: ArrayLike | None = None,
        pilot_share: float | None = None,
        source: SymbolSource = _QPSK,
    ) -> Self:
        """K = ⌈N/spacing⌉ pilots exp(−jπk²/K) on every `spacing`-th subcarrier, and data between them.

        Parameters
        ----------
        guard : the empty subcarriers on each side of a pilot, which keep the data from leaking onto it.
        stagger : True shifts the comb from one of its symbols to the next as NR's positioning signal does,
            for a spacing of 2, 4, 6 or 12. A sequence gives those symbols' offsets, and repeats.
        symbols : the symbols that hold the comb, as indices or a mask. The others hold data alone, as with
            NR's DMRS. By default it is in every symbol.
        """
        return cls._shared(
            waveform, layouts.comb(waveform, spacing, guard, stagger, symbols), pilot_share, source
        )

    @classmethod
    def block(
        cls,
        waveform: Modulator,
        *,
        symbols: ArrayLike = 0,
        pilot_share: float | None = None,
        source: SymbolSource = _QPSK,
    ) -> Self:
        """Fixed QPSK pilots on the whole of `symbols` (indices or a mask), and data on the others."""
        return cls._shared(waveform, layouts.block(waveform, symbols), pilot_share, source)

    @classmethod
    def positioning(
        cls,
        waveform: Modulator,
        *,
        sequence_id: int = 0,
        comb: int = 4,
        offset: int = 0,
        symbols: ArrayLike | None = None,
        slot: int = 0,
        carrier_start: int = 0,
        start_block: int | None = None,
        n_blocks: int | None = None,
        data: bool = False,
        pilot_share: float | None = None,
        source: SymbolSource = _QPSK,
    ) -> Self:
        """The positioning reference signal of 3GPP TS 38.211, in each slot of a `NewRadio` frame.

        Like any frame it is scaled to mean power 1, so symbols left empty raise the others.
        `LinkBudget` allows for that.

        Parameters
        ----------
        sequence_id : seeds the Gold sequence; 0 to 4095.
        comb, offset : it takes every `comb`-th subcarrier from `offset`, staggered from symbol to symbol.
        symbols : consecutive ones within a slot: one, or 2, 4, 6 or 12 and a multiple of `comb`. By default
            the first `comb`.
        slot : the number of the frame's first slot within the radio frame.
        carrier_start, start_block : the first resource block of the carrier and of the signal. Both count
            from point A, as the sequence does. By default the carrier starts there, and the signal with it.
        n_blocks : the signal's width, 24 to 272 in steps of 4. By default the widest that fits, or all of a
            carrier that is narrower than 24.
        data : fill every other resource element with data, by default of the same power.
        """
        band = Placement(carrier_start, start_block, n_blocks)
        layout = positioning(waveform, sequence_id, comb, offset, symbols, slot, data, band)
        return cls._shared(waveform, layout, pilot_share, source)

    @classmethod
    def _shared(
        cls, waveform: Modulator, layout: Layout, pilot_share: float | None, source: SymbolSource
    ) -> Self:
        filled = layout.data.mean()
        share = 1 - filled if pilot_share is None else checks.real("pilot_share", pilot_share, 0, 1)
        if not filled and share < 1:
            raise ValueError(
                f"pilot_share={share:g} leaves energy for data, but pilots and guards fill the frame; pass "
                "pilot_share=1, or leave room for data."
            )
        pilots, data = np.zeros((2, waveform.n_symbols, waveform.n_subcarriers), complex)
        pilots[:, waveform.used_columns] = layout.pilots * np.sqrt(share / power(layout.pilots).mean())
        data[:, waveform.used_columns] = layout.data * ((1 - share) / (filled or 1))
        return cls(pilots, data.real, source=source)

    @property
    def pilot_share(self) -> float:
        """The pilots' part of the frame's energy."""
        return min(1.0, float(power(self.pilots).mean()))

    def _grids(self, shape: tuple[int, int]) -> Moments:
        if shape[0] * shape[1] != self.pilots.size or self.shape not in (None, tuple(shape)):
            raise ValueError(
                f"{self!r} does not fit a waveform of n_symbols={shape[0]} × n_subcarriers={shape[1]}; "
                "build a frame for each waveform's own grid."
            )
        return self.pilots.reshape(shape), self.data_power.reshape(shape)

    def draw(self, rng: np.random.Generator, shape: tuple[int, int, int]) -> Array:
        pilots, powers = self._grids(shape[1:])
        return pilots + np.sqrt(powers) * self.source.draw(rng, shape)

    def moments(self, shape: tuple[int, int]) -> Moments | None:
        grids, data = self._grids(shape), moments_of(self.source, shape)
        if data is not None and not (np.allclose(data[0], 0) and np.allclose(data[1], 1)):
            raise ValueError(
                f"source={checks.show(self.source)} is not data of zero mean and unit power on every symbol; "
                "pass one such as QAM(16), and put what is known in pilots and any profile in data_power."
            )
        return None if data is None else grids

    def __repr__(self) -> str:
        size = " × ".join(map(str, self.shape or self.pilots.shape))
        return (
            f"PilotFrame({size} symbols, {np.count_nonzero(self.pilots)} with a pilot, "
            f"{np.count_nonzero(self.data_power)} with {self.source!r}, pilot share {self.pilot_share:.4g})"
        )


def unwrapped(source: SymbolSource, shape: tuple[int, int]) -> tuple[Array, Array, SymbolSource]:
    """The grids p and a, and the source of z, such that `source` draws p + a·z."""
    pilots, amplitudes = np.zeros(shape, complex), np.ones(shape)
    while isinstance(source, PilotFrame | Allocation):
        if isinstance(source, PilotFrame):
            known, powers = source._grids(shape)
            pilots, amplitudes = pilots + amplitudes * known, amplitudes * np.sqrt(powers)
        else:
            amplitudes = amplitudes * source._amplitudes(shape)
        source = source.source
    return pilots, amplitudes, source


def _numbers(name: str, value: ArrayLike, kind: type) -> Array:
    """A flat or two-dimensional array, in which a boolean mask counts as zeros and ones."""
    values = checks.array(name, np.asarray(value, float) if is_mask(value) else value, kind)
    if values.ndim not in (1, 2) or not values.size:
        raise ValueError(f"{name} has shape {values.shape}; pass an array shaped (M·N,) or (M, N).")
    checks.size_limit(f"The size of {name}", values.size, checks.MAX_FRAME_SIZE, "use a smaller frame")
    return values
