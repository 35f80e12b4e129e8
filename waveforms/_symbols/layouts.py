"""Where pilots, guards and data go on a waveform's grid of M symbols by N subcarriers."""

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
    """`pilots` of any scale, and where `data` go; both shaped (M, used columns)."""

    pilots: Array
    data: Array


def _shape(waveform: Modulator) -> tuple[int, int]:
    if not isinstance(waveform, Modulator):
        raise TypeError(
            f"waveform={checks.show(waveform)} is not a Waveform object; pass one, such as link.waveform."
        )
    return waveform.n_symbols, len(waveform.used_columns)


def _pair(name: str, value: object) -> tuple[int | None, int]:
    """A column, or (row, column)."""
    if not isinstance(value, tuple | list | np.ndarray) or getattr(value, "ndim", 1) == 0:
        return None, checks.integer(name, value)
    if len(value) != 2:
        raise ValueError(f"{name}={checks.show(value)} is not a pair; pass one number, or (row, column).")
    return checks.integer(name, value[0]), checks.integer(name, value[1])


def _pilot_places(index: Bins, rows: int) -> tuple[int | None, list[int]]:
    """The row, if `index` names one, and the columns."""
    if isinstance(index, list | np.ndarray) and np.ndim(index) == 1 and len(index):
        if rows == 1 or len(index) != 2 or checks.integer("index", index[0]) >= rows:
            return None, list(index)
        warnings.warn(
            f"index={checks.show(index)} is read as one pilot at (row, column); pass a tuple to say so. For "
            "a pilot in each of two columns, list one of them twice.",
            stacklevel=4,
        )
    row, column = _pair("index", index)
    return row, [column]


class _GridAxes(NamedTuple):
    """What a waveform's rows and columns are, found by sending one symbol."""

    mixes_rows: bool
    doppler_rows: bool
    delay_columns: bool


def _probe(waveform: Modulator) -> _GridAxes:
    if waveform._unitary is None:
        return _GridAxes(False, False, False)
    rows = waveform.n_symbols
    unit = np.zeros((rows, waveform.n_subcarriers), complex)
    unit[1 % rows, 1] = 1
    sent = np.asarray(waveform._unitary.synthesize(unit))
    tone = cis(np.arange(rows) / rows) / np.sqrt(rows)
    kept = (power(sent[1 % rows]).sum(), abs(np.vdot(tone, sent[:, 1])), power(sent[:, 1]).sum())
    own_row, doppler_rows, delay_columns = (bool(each > 1 - 1e-9) for each in kept)
    return _GridAxes(not own_row, doppler_rows, delay_columns)


def _whole(bins: float) -> int:
    return ceil(bins - 1e-6)


def _guard_for(
    waveform: Modulator, max_delay: float | None, max_doppler: float | None
) -> tuple[int | None, int]:
    """The rows and columns, on each side, that keep the echoes of pilot and data apart."""
    waveform = waveform._unitary or waveform
    grid, size, rate = _probe(waveform), waveform.n_subcarriers, waveform.sample_rate
    delay = waveform.prefix_length
    if max_delay is not None:
        delay = _whole(checks.real("max_delay", max_delay, 0, size / rate) * rate)
    cycles = 0.0 if max_doppler is None else checks.real("max_doppler", max_doppler, 0, rate) / rate
    if grid.delay_columns:
        if max_doppler is None or not grid.doppler_rows:
            return None, delay
        period = size + (waveform.prefix_length if waveform.symbols_per_prefix == 1 else 0)
        return 2 * _whole(cycles * period * waveform.n_symbols), delay
    wraps = abs(2 * size * (waveform.chirp_rates or (0, 0))[0])
    if not wraps:
        raise ValueError(
            f"guard=None cannot be worked out for {waveform.label}, where a delay does not move a symbol "
            "along the grid; pass guard, or use PilotFrame.comb or PilotFrame.block."
        )
    return None, _whole(wraps * delay + max(wraps - 1, 2 * _whole(cycles * size)))


def superimposed(waveform: Modulator, index: Bins) -> Layout:
    """One pilot, or one in each of a list of columns, and data everywhere."""
    shape = _shape(waveform)
    row, columns = _pilot_places(index, shape[0])
    if row is None and _probe(waveform).mixes_rows:
        row = 0
    rows = slice(None) if row is None else checks.integer("index", row, 0, shape[0] - 1)
    pilots = np.zeros(shape)
    pilots[rows, [checks.integer("index", each, 0, shape[1] - 1) for each in columns]] = 1
    return Layout(pilots, np.ones(shape, bool))


def embedded(
    waveform: Modulator, index: Bins, guard: Bins | None, max_delay: float | None, max_doppler: float | None
) -> Layout:
    """One pilot in an empty rectangle, which wraps round the grid's edges."""
    pilots = superimposed(waveform, index).pilots
    if guard is not None and (max_delay is not None or max_doppler is not None):
        raise ValueError(
            f"guard={checks.show(guard)} leaves max_delay and max_doppler nothing to decide; pass the guard "
            "or those two, not both."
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
    near = []
    for axis, reach in enumerate((rows, columns)):
        used = pilots.sum(axis=1 - axis) > 0
        near.append(ndimage.maximum_filter1d(used, 2 * min(reach, len(used)) + 1, mode="wrap"))
    return Layout(pilots, ~np.outer(*near))


def comb(
    waveform: Modulator, spacing: int, guard: int, stagger: bool | ArrayLike, symbols: ArrayLike | None
) -> Layout:
    """Lay a chirp of pilots on every `spacing`-th column of the rows `symbols`, with `guard` empty columns around."""
    rows, columns = _shape(waveform)
    step = checks.integer("spacing", spacing, 1, columns)
    if not isinstance(stagger, bool | np.bool_):
        if np.ndim(stagger) == 0:
            checks.flag("stagger", stagger)
        offsets = tuple(
            checks.integer("stagger", each, 0, step - 1) for each in checks.vector("stagger", stagger)
        )
    elif stagger and step not in NR_STAGGERS:
        raise ValueError(
            f"stagger=True follows NR, which has no pattern for spacing={step}; pass a spacing of 2, 4, 6 or "
            "12, or each symbol's offset, such as stagger=(0, 1)."
        )
    else:
        offsets = NR_STAGGERS[step] if stagger else (0,)
    guard = checks.integer("guard", guard)
    if 2 * guard >= step:
        raise ValueError(
            f"guard={guard} on each side of a pilot does not fit spacing={step}; pass a guard of at most "
            f"{(step - 1) // 2}, or a larger spacing."
        )
    with_pilots = list(range(rows) if symbols is None else sorted(chosen("symbols", symbols, rows)))
    if not with_pilots:
        raise ValueError(f"symbols={checks.show(symbols)} leaves the comb no symbol; name at least one.")
    number, rest = np.divmod(np.arange(columns) - np.resize(offsets, len(with_pilots))[:, None], step)
    count = ceil(columns / step)
    pilots = np.zeros((rows, columns), complex)
    pilots[with_pilots] = np.where(rest == 0, cis(-(number**2 % (2 * count)) / (2 * count)), 0)
    return Layout(pilots, ~ndimage.maximum_filter1d(pilots != 0, 2 * guard + 1, axis=1, mode="wrap"))


def block(waveform: Modulator, symbols: ArrayLike) -> Layout:
    """Whole rows of pseudo-random QPSK, which no modulator gathers into one tone or one instant."""
    rows, columns = _shape(waveform)
    data = np.ones((rows, columns), bool)
    data[list(chosen("symbols", symbols, rows))] = False
    quarters = np.random.RandomState(0).randint(4, size=data.shape, dtype=np.int32)  # a frozen stream
    return Layout(np.where(data, 0, cis(quarters / 4 + 1 / 8)), data)
