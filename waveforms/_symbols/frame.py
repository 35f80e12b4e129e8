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
    """A frame of pilots, which the receiver knows, and of data, which it may not know.

    The symbols are x = pilots + √data_power·z, where the data z have zero mean and unit power. The two arrays
    are scaled together so that ``|pilots|² + data_power`` has mean 1. The usual layouts have their own
    constructors: `embedded`, `superimposed`, `comb`, `block` and `positioning`.

    Parameters
    ----------
    pilots : array_like, shape (M·N,) or (M, N)
        The pilot on each place of the grid, or 0 for none.
    data_power : float or array_like, shape (M·N,) or (M, N)
        The power of the data on each place, not in dB. One number applies to every place.
    source : SymbolSource, default PSK(4)
        The source of the data. It must have zero mean and unit power on every symbol.

    Attributes
    ----------
    pilots, data_power : ndarray, shape (M·N,)
        The scaled arrays, flat and read-only.
    shape : (int, int) or None
        The grid (M, N). It is None if both arrays were flat, and the frame then fits any grid of its size.

    Examples
    --------
    >>> from waveforms import OFDM, PilotFrame
    >>> frame = PilotFrame([2, 0, 0, 0], [0, 0, 4, 0])
    >>> frame.data_power.round(9), round(frame.pilot_share, 9)
    (array([0., 0., 2., 0.]), 0.5)
    >>> PilotFrame.comb(OFDM(n_subcarriers=8, sample_rate=1e6), spacing=4).data_power.round(9)
    array([0., 1., 1., 1., 0., 1., 1., 1.])
    """

    pilots: Array = attrs.field(eq=np.ndarray.tobytes)
    data_power: Array = attrs.field(eq=np.ndarray.tobytes)
    source: SymbolSource
    shape: tuple[int, ...] | None = attrs.field(eq=False)

    def __init__(self, pilots: ArrayLike, data_power: ArrayLike, *, source: SymbolSource = _QPSK) -> None:
        pilots = _as_grid("pilots", pilots, complex)
        if np.isscalar(data_power):
            data_power = np.full(pilots.shape, data_power)
        powers = _as_grid("data_power", data_power, float)
        grid_shapes = {array.shape for array in (pilots, powers) if array.ndim == 2}
        if pilots.size != powers.size or len(grid_shapes) > 1:
            raise ValueError(
                f"pilots has shape {pilots.shape} but data_power has shape {powers.shape}; pass one entry "
                "for each symbol of the frame in both."
            )
        if powers.min() < 0:
            raise ValueError(f"data_power holds {powers.min():g}; pass powers of 0 or more, not decibels.")
        with np.errstate(over="ignore"):
            mean_power = power(pilots).mean() + powers.mean()
        if not 1e-200 < mean_power < 1e200:
            raise ValueError(
                f"pilots and data_power have a mean power of {mean_power:g}; pass something to send, on a "
                "scale nearer 1."
            )
        if abs(mean_power - 1) < 1e-12:  # so that scaling twice changes no bit
            mean_power = 1.0
        checks.instance("source", source, SymbolSource, "PSK(4)")

        # Frames are compared by their bytes. Adding 0.0 turns −0.0 into 0.0.
        scaled_pilots = pilots.ravel() / np.sqrt(mean_power) + 0.0
        scaled_powers = powers.ravel() / mean_power + 0.0
        shape = grid_shapes.pop() if grid_shapes else None
        self.__setstate__((scaled_pilots, scaled_powers, source, shape))
        # This refuses a source whose data do not have zero mean and unit power.
        self.moments((1, pilots.size) if shape is None else (shape[0], shape[1]))

    def __getstate__(self) -> tuple[object, ...]:
        return self.pilots, self.data_power, self.source, self.shape

    def __setstate__(self, state: tuple[object, ...]) -> None:
        for name, value in zip(attrs.fields_dict(PilotFrame), state, strict=True):
            object.__setattr__(self, name, value)
        self.pilots.flags.writeable = False
        self.data_power.flags.writeable = False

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
        """Build a frame with one pilot, an empty guard around it, and data on the rest.

        The guard wraps around the edges of the grid. See Raviteja et al., 2019.

        Without `guard`, `max_delay` and `max_doppler` are rounded up to l samples and k bins. The guard is
        then l·C + max(C − 1, 2k) for AFDM and OCDM, l for a single carrier, and (2k, l) for OTFS. Any other
        waveform needs `guard`.

        Parameters
        ----------
        waveform : Waveform
            The waveform whose grid the frame fills.
        index : int, (int, int) or list of int, default 0
            The pilot's column. The pilot is sent in every symbol, except in OTFS, whose rows are Doppler
            bins: there it is in row 0 alone. A tuple (row, column) is a single pilot in any waveform, and a
            list names several columns.
        guard : int or (int, int), optional
            The number of empty columns on each side of the pilot, or (rows, columns) on each side. In OTFS
            one number applies across all Doppler bins.
        max_delay : float, optional
            The greatest delay in seconds, from which the guard is computed. By default it is the prefix.
        max_doppler : float, optional
            The greatest Doppler shift in hertz, from which the guard is computed. Without it, the guard of
            OTFS takes all Doppler bins.
        pilot_share : float, optional
            The pilots' share of the frame's energy, from 0 to 1. By default the pilots get the energy of all
            the places that hold no data.
        source : SymbolSource, default PSK(4)
            The source of the data. It must have zero mean and unit power on every symbol.

        Returns
        -------
        PilotFrame
            The frame, scaled to mean power 1.
        """
        layout = layouts.embedded(waveform, index, guard, max_delay, max_doppler)
        return cls._shared(waveform, layout, pilot_share, source)

    @classmethod
    def superimposed(
        cls, waveform: Modulator, *, index: Bins = 0, pilot_share: float = 0.25, source: SymbolSource = _QPSK
    ) -> Self:
        """Build a frame in which one pilot is added to data that fill the whole grid.

        Parameters
        ----------
        waveform : Waveform
            The waveform whose grid the frame fills.
        index : int, (int, int) or list of int, default 0
            The pilot's column, its (row, column), or a list of columns, as in `embedded`.
        pilot_share : float, default 0.25
            The pilots' share of the frame's energy, from 0 to 1.
        source : SymbolSource, default PSK(4)
            The source of the data. It must have zero mean and unit power on every symbol.

        Returns
        -------
        PilotFrame
            The frame, scaled to mean power 1.
        """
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
        """Build a frame with a pilot on every `spacing`-th subcarrier, and data between the pilots.

        The K = ⌈N/spacing⌉ pilots of a symbol are the chirp exp(−jπk²/K).

        Parameters
        ----------
        waveform : Waveform
            The waveform whose grid the frame fills.
        spacing : int, default 4
            The number of subcarriers from one pilot to the next.
        guard : int, default 0
            The number of empty subcarriers on each side of a pilot, which keep the data from leaking onto it.
            It must be less than half of `spacing`.
        stagger : bool or sequence of int, default False
            True shifts the comb from one of its symbols to the next as the positioning signal of NR does, for
            a spacing of 2, 4, 6 or 12. A sequence gives the offsets of those symbols, and is repeated.
        symbols : array_like, optional
            The symbols that hold the comb, as indices or a mask. The others hold only data, as with the
            demodulation reference signal (DMRS) of NR. By default the comb is in every symbol.
        pilot_share : float, optional
            The pilots' share of the frame's energy, from 0 to 1. By default the pilots get the energy of all
            the places that hold no data.
        source : SymbolSource, default PSK(4)
            The source of the data. It must have zero mean and unit power on every symbol.

        Returns
        -------
        PilotFrame
            The frame, scaled to mean power 1.
        """
        layout = layouts.comb(waveform, spacing, guard, stagger, symbols)
        return cls._shared(waveform, layout, pilot_share, source)

    @classmethod
    def block(
        cls,
        waveform: Modulator,
        *,
        symbols: ArrayLike = 0,
        pilot_share: float | None = None,
        source: SymbolSource = _QPSK,
    ) -> Self:
        """Build a frame with fixed QPSK pilots on whole symbols, and data on the other symbols.

        Parameters
        ----------
        waveform : Waveform
            The waveform whose grid the frame fills.
        symbols : int or array_like, default 0
            The symbols that hold pilots, as indices or a mask.
        pilot_share : float, optional
            The pilots' share of the frame's energy, from 0 to 1. By default the pilots get the energy of all
            the places that hold no data.
        source : SymbolSource, default PSK(4)
            The source of the data. It must have zero mean and unit power on every symbol.

        Returns
        -------
        PilotFrame
            The frame, scaled to mean power 1.
        """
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
        """Build a frame with the positioning reference signal of 3GPP TS 38.211 in each slot.

        Like any frame it is scaled to mean power 1, so empty symbols raise the power of the others.
        `LinkBudget` allows for that.

        Parameters
        ----------
        waveform : Waveform
            A `NewRadio` waveform, which may be pulse-shaped.
        sequence_id : int, default 0
            The identity that seeds the Gold sequence, from 0 to 4095.
        comb : {2, 4, 6, 12}, default 4
            The signal takes every `comb`-th subcarrier, staggered from symbol to symbol.
        offset : int, default 0
            The first subcarrier of the comb in its first symbol, from 0 to `comb` − 1.
        symbols : array_like, optional
            The consecutive symbols of a slot that hold the signal. Their number is 1, or one of 2, 4, 6 and
            12 that is a multiple of `comb`. By default they are the first `comb` symbols.
        slot : int, default 0
            The number of the frame's first slot within the radio frame.
        carrier_start : int, default 0
            The first resource block of the carrier. It counts from point A, as the sequence does.
        start_block : int, optional
            The first resource block of the signal, counted from point A. By default it is `carrier_start`.
        n_blocks : int, optional
            The signal's width in resource blocks, from 24 to 272 in steps of 4. By default it is the widest
            that fits, or the whole of a carrier that is narrower than 24.
        data : bool, default False
            Whether data fill all the remaining resource elements. By default they have the pilots' power.
        pilot_share : float, optional
            The pilots' share of the frame's energy, from 0 to 1. By default the pilots get the energy of all
            the places that hold no data.
        source : SymbolSource, default PSK(4)
            The source of the data. It must have zero mean and unit power on every symbol.

        Returns
        -------
        PilotFrame
            The frame, scaled to mean power 1.
        """
        band = Placement(carrier_start, start_block, n_blocks)
        layout = positioning(waveform, sequence_id, comb, offset, symbols, slot, data, band)
        return cls._shared(waveform, layout, pilot_share, source)

    @classmethod
    def _shared(
        cls, waveform: Modulator, layout: Layout, pilot_share: float | None, source: SymbolSource
    ) -> Self:
        """Build the frame of `layout`, with its energy divided between the pilots and the data."""
        data_fraction = layout.data.mean()
        share = 1 - data_fraction if pilot_share is None else checks.real("pilot_share", pilot_share, 0, 1)
        if not data_fraction and share < 1:
            raise ValueError(
                f"pilot_share={share:g} leaves energy for data, but pilots and guards fill the frame; pass "
                "pilot_share=1, or leave room for data."
            )
        shape = (waveform.n_symbols, waveform.n_subcarriers)
        pilots = np.zeros(shape, complex)
        pilots[:, waveform.used_columns] = layout.pilots * np.sqrt(share / power(layout.pilots).mean())
        data_power = np.zeros(shape)
        if data_fraction:
            data_power[:, waveform.used_columns] = layout.data * ((1 - share) / data_fraction)
        return cls(pilots, data_power, source=source)

    @property
    def pilot_share(self) -> float:
        """The pilots' share of the frame's energy, from 0 to 1."""
        return min(1.0, float(power(self.pilots).mean()))

    def _grids(self, shape: tuple[int, int]) -> Moments:
        """Return the pilots and the power of the data as grids of `shape`, if the frame fits it."""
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
        grids = self._grids(shape)
        data_moments = moments_of(self.source, shape)
        if data_moments is None:
            return None
        mean, variance = data_moments
        if not (np.allclose(mean, 0) and np.allclose(variance, 1)):
            raise ValueError(
                f"source={checks.show(self.source)} is not data of zero mean and unit power on every symbol; "
                "pass one such as QAM(16), and put what is known in pilots and any profile in data_power."
            )
        return grids

    def __repr__(self) -> str:
        size = " × ".join(map(str, self.shape or self.pilots.shape))
        return (
            f"PilotFrame({size} symbols, {np.count_nonzero(self.pilots)} with a pilot, "
            f"{np.count_nonzero(self.data_power)} with {self.source!r}, pilot share {self.pilot_share:.4g})"
        )


def unwrapped(source: SymbolSource, shape: tuple[int, int]) -> tuple[Array, Array, SymbolSource]:
    """Return the grids p and a, and the source of z, such that `source` draws p + a·z."""
    pilots = np.zeros(shape, complex)
    amplitudes = np.ones(shape)
    while isinstance(source, PilotFrame | Allocation):
        if isinstance(source, PilotFrame):
            frame_pilots, data_power = source._grids(shape)
            pilots = pilots + amplitudes * frame_pilots
            amplitudes = amplitudes * np.sqrt(data_power)
        else:
            amplitudes = amplitudes * source._amplitudes(shape)
        source = source.source
    return pilots, amplitudes, source


def _as_grid(name: str, value: ArrayLike, kind: type) -> Array:
    """Check that `value` is a flat or two-dimensional array. A mask counts as zeros and ones."""
    values = checks.array(name, np.asarray(value, float) if is_mask(value) else value, kind)
    if values.ndim not in (1, 2) or not values.size:
        raise ValueError(f"{name} has shape {values.shape}; pass an array shaped (M·N,) or (M, N).")
    checks.size_limit(f"The size of {name}", values.size, checks.MAX_FRAME_SIZE, "use a smaller frame")
    return values
