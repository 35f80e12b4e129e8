"""Where pilots, guards and data go on a waveform's grid of M symbols by N subcarriers.

The guard of an embedded pilot keeps the echoes of pilot and data apart (Raviteja et al. 2019). Its size
depends on how delay and Doppler move a symbol along the grid. That is found by sending one symbol through the
modulator, so that it also works for users' waveforms.
"""

import warnings
from math import ceil
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from waveforms import _checks as checks
from waveforms._arrays import Array, cis, power
from waveforms._symbols.sources import chosen

Bins = int | tuple[int, int] | list[int]

# The offset of each symbol's comb in NR positioning (3GPP TS 38.211, 7.4.1.7.3).
NR_STAGGERS = {
    1: (0,),
    2: (0, 1),
    4: (0, 2, 1, 3),
    6: (0, 3, 1, 4, 2, 5),
    12: (0, 6, 3, 9, 1, 7, 4, 10, 2, 8, 5, 11),
}


@runtime_checkable
class Modulator(Protocol):
    """What a layout needs to know of a `Waveform`."""

    @property
    def n_subcarriers(self) -> int: ...
    @property
    def n_symbols(self) -> int: ...
    @property
    def prefix_length(self) -> int: ...
    @property
    def symbols_per_prefix(self) -> int: ...
    @property
    def sample_rate(self) -> float: ...
    @property
    def chirp_rates(self) -> tuple[float, float] | None: ...
    @property
    def used_columns(self) -> Array: ...
    @property
    def label(self) -> str: ...
    @property
    def _unitary(self) -> "Modulator | None": ...
    def synthesize(self, grid: Array) -> Array: ...
    def analyze(self, blocks: Array) -> Array: ...


class Layout(NamedTuple):
    """The places of pilots and data.

    Attributes
    ----------
    pilots : ndarray, shape (M, used columns)
        The pilots, on any scale.
    data : ndarray of bool, shape (M, used columns)
        True where data go.
    """

    pilots: Array
    data: Array


def _shape(waveform: Modulator) -> tuple[int, int]:
    """Return the number of rows and of used columns of the waveform's grid."""
    if not isinstance(waveform, Modulator):
        raise TypeError(
            f"waveform={checks.show(waveform)} is not a Waveform object; pass one, such as link.waveform."
        )
    return waveform.n_symbols, len(waveform.used_columns)


def _pair(name: str, value: object) -> tuple[int | None, int]:
    """Read `value` as (row, column). One number is a column, and the row is then None."""
    if not isinstance(value, tuple | list | np.ndarray) or getattr(value, "ndim", 1) == 0:
        return None, checks.integer(name, value)
    if len(value) != 2:
        raise ValueError(f"{name}={checks.show(value)} is not a pair; pass one number, or (row, column).")
    return checks.integer(name, value[0]), checks.integer(name, value[1])


def _pilot_places(index: Bins, rows: int) -> tuple[int | None, list[int]]:
    """Return the row that `index` names, or None, and the columns that it names."""
    if isinstance(index, list | np.ndarray) and np.ndim(index) == 1 and len(index):
        may_be_pair = rows != 1 and len(index) == 2 and checks.integer("index", index[0]) < rows
        if not may_be_pair:
            return None, list(index)
        warnings.warn(
            f"index={checks.show(index)} is read as one pilot at (row, column); pass a tuple to say so. For "
            "a pilot in each of two columns, list one of them twice.",
            stacklevel=4,
        )
    row, column = _pair("index", index)
    return row, [column]


class _GridAxes(NamedTuple):
    """The meaning of a waveform's rows and columns.

    Attributes
    ----------
    mixes_rows : bool
        Whether a row of the grid is spread over several symbols in time.
    doppler_rows : bool
        Whether the rows are Doppler bins, as in OTFS.
    delay_columns : bool
        Whether the columns are instants, as in OTFS and single carriers.
    """

    mixes_rows: bool
    doppler_rows: bool
    delay_columns: bool


def _probe(waveform: Modulator) -> _GridAxes:
    """Send one unit symbol, from row 1 and column 1, and see where its energy goes."""
    if waveform._unitary is None:
        return _GridAxes(mixes_rows=False, doppler_rows=False, delay_columns=False)
    rows = waveform.n_symbols
    row = 1 % rows
    grid = np.zeros((rows, waveform.n_subcarriers), complex)
    grid[row, 1] = 1
    sent = np.asarray(waveform._unitary.synthesize(grid))
    doppler_tone = cis(np.arange(rows) / rows) / np.sqrt(rows)
    nearly_all = 1 - 1e-9
    stays_in_row = power(sent[row]).sum() > nearly_all
    return _GridAxes(
        mixes_rows=not stays_in_row,
        doppler_rows=bool(abs(np.vdot(doppler_tone, sent[:, 1])) > nearly_all),
        delay_columns=bool(power(sent[:, 1]).sum() > nearly_all),
    )


def _round_up(bins: float) -> int:
    """Round up to a whole number, but not for the sake of a rounding error."""
    return ceil(bins - 1e-6)


def _guard_for(
    waveform: Modulator, max_delay: float | None, max_doppler: float | None
) -> tuple[int | None, int]:
    """Return the rows and columns, on each side, that keep the echoes of pilot and data apart.

    The number of rows is None if the guard takes the default rows of `embedded`.
    """
    waveform = waveform._unitary or waveform
    axes = _probe(waveform)
    size = waveform.n_subcarriers
    rate = waveform.sample_rate
    delay = waveform.prefix_length  # in samples
    if max_delay is not None:
        delay = _round_up(checks.real("max_delay", max_delay, 0, size / rate) * rate)
    doppler = 0.0  # in cycles per sample
    if max_doppler is not None:
        doppler = checks.real("max_doppler", max_doppler, 0, rate) / rate

    if axes.delay_columns:
        if max_doppler is None or not axes.doppler_rows:
            return None, delay
        symbol_period = size + (waveform.prefix_length if waveform.symbols_per_prefix == 1 else 0)
        doppler_bins = _round_up(doppler * symbol_period * waveform.n_symbols)
        return 2 * doppler_bins, delay

    # With chirps, each sample of delay moves a symbol by C = 2·N·c1 columns.
    c1, _ = waveform.chirp_rates or (0, 0)
    wraps = abs(2 * size * c1)
    if not wraps:
        raise ValueError(
            f"guard=None cannot be worked out for {waveform.label}, where a delay does not move a symbol "
            "along the grid; pass guard, or use PilotFrame.comb or PilotFrame.block."
        )
    doppler_bins = _round_up(doppler * size)
    return None, _round_up(wraps * delay + max(wraps - 1, 2 * doppler_bins))


def superimposed(waveform: Modulator, index: Bins) -> Layout:
    """Lay out one pilot, or one in each of a list of columns, with data everywhere."""
    shape = _shape(waveform)
    row, columns = _pilot_places(index, shape[0])
    if row is None and _probe(waveform).mixes_rows:
        row = 0
    rows = slice(None) if row is None else checks.integer("index", row, 0, shape[0] - 1)
    columns = [checks.integer("index", column, 0, shape[1] - 1) for column in columns]
    pilots = np.zeros(shape)
    pilots[rows, columns] = 1
    return Layout(pilots, np.ones(shape, bool))


def embedded(
    waveform: Modulator, index: Bins, guard: Bins | None, max_delay: float | None, max_doppler: float | None
) -> Layout:
    """Lay out each pilot in an empty rectangle, which wraps around the edges of the grid."""
    pilots = superimposed(waveform, index).pilots
    if guard is not None and (max_delay is not None or max_doppler is not None):
        raise ValueError(
            f"guard={checks.show(guard)} replaces max_delay and max_doppler; pass either the guard or those "
            "two, not both."
        )
    rows, columns = _guard_for(waveform, max_delay, max_doppler) if guard is None else _pair("guard", guard)
    if 2 * columns + 1 > pilots.shape[1]:
        raise ValueError(
            f"guard={columns} on each side of the pilot does not fit {pilots.shape[1]} subcarriers; "
            f"pass a guard of at most {(pilots.shape[1] - 1) // 2}, or a smaller max_delay (by "
            "default the prefix) or max_doppler."
        )
    if rows is None:
        rows = waveform.n_symbols if _probe(waveform).mixes_rows else 0
    guarded_rows = _widen(pilots.sum(axis=1) > 0, rows)
    guarded_columns = _widen(pilots.sum(axis=0) > 0, columns)
    return Layout(pilots, ~np.outer(guarded_rows, guarded_columns))


def _widen(mask: Array, reach: int) -> Array:
    """Mark every place within `reach` of a True in `mask`, cyclically along the last axis."""
    width = 2 * min(reach, mask.shape[-1]) + 1
    return ndimage.maximum_filter1d(mask, width, axis=-1, mode="wrap")


def _comb_offsets(stagger: bool | ArrayLike, spacing: int) -> tuple[int, ...]:
    """Return the column of the first pilot in each of the comb's symbols. The pattern repeats."""
    if not isinstance(stagger, bool | np.bool_):
        if np.ndim(stagger) == 0:
            checks.flag("stagger", stagger)  # refuses a number or a text
        offsets = checks.vector("stagger", stagger)
        return tuple(checks.integer("stagger", offset, 0, spacing - 1) for offset in offsets)
    if not stagger:
        return (0,)
    if spacing not in NR_STAGGERS:
        raise ValueError(
            f"stagger=True follows NR, which has no pattern for spacing={spacing}; pass a spacing of 2, 4, 6 "
            "or 12, or each symbol's offset, such as stagger=(0, 1)."
        )
    return NR_STAGGERS[spacing]


def comb(
    waveform: Modulator, spacing: int, guard: int, stagger: bool | ArrayLike, symbols: ArrayLike | None
) -> Layout:
    """Lay out a chirp of pilots on every `spacing`-th column, as `PilotFrame.comb` describes."""
    rows, columns = _shape(waveform)
    spacing = checks.integer("spacing", spacing, 1, columns)
    offsets = _comb_offsets(stagger, spacing)
    guard = checks.integer("guard", guard)
    if 2 * guard >= spacing:
        raise ValueError(
            f"guard={guard} on each side of a pilot does not fit spacing={spacing}; pass a guard of at most "
            f"{(spacing - 1) // 2}, or a larger spacing."
        )
    pilot_rows = list(range(rows) if symbols is None else sorted(chosen("symbols", symbols, rows)))
    if not pilot_rows:
        raise ValueError(f"symbols={checks.show(symbols)} leaves the comb no symbol; name at least one.")

    row_offsets = np.resize(offsets, len(pilot_rows))
    pilot_number, columns_past_pilot = np.divmod(np.arange(columns) - row_offsets[:, None], spacing)
    chirp_period = 2 * ceil(columns / spacing)
    chirp = cis(-(pilot_number**2 % chirp_period) / chirp_period)
    pilots = np.zeros((rows, columns), complex)
    pilots[pilot_rows] = np.where(columns_past_pilot == 0, chirp, 0)
    return Layout(pilots, ~_widen(pilots != 0, guard))


def block(waveform: Modulator, symbols: ArrayLike) -> Layout:
    """Lay out whole rows of pseudo-random QPSK, which no modulator gathers into one tone or one instant."""
    rows, columns = _shape(waveform)
    data = np.ones((rows, columns), bool)
    data[list(chosen("symbols", symbols, rows))] = False
    # NumPy keeps the stream of RandomState the same in every version, so the pilots never change.
    quadrants = np.random.RandomState(0).randint(4, size=data.shape, dtype=np.int32)
    return Layout(np.where(data, 0, cis(quadrants / 4 + 1 / 8)), data)
