"""The positioning reference signal of 3GPP TS 38.211, 7.4.1.7."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from waveforms import _checks as checks
from waveforms._arrays import Array
from waveforms._symbols.layouts import NR_STAGGERS, Layout, Modulator
from waveforms._symbols.sources import chosen

_SKIPPED, _REGISTER = 1600, 31
_WIDTHS = range(24, 273, 4)  # resource blocks (TS 37.355)
_LAST_START = 2176  # resource blocks from point A
_COMBS = 2, 4, 6, 12


def gold_sequence(seed: int, length: int) -> Array:
    """c(n) of 5.2.1, for c_init = `seed`."""
    first, second = np.zeros((2, _SKIPPED + length + 2 * _REGISTER), np.uint8)
    first[0], second[:_REGISTER] = 1, seed >> np.arange(_REGISTER, dtype=np.int64) & 1
    step = _REGISTER - 3  # so many new bits depend on old ones alone
    for start in range(0, _SKIPPED + length, step):
        n = np.arange(start, start + step)
        first[n + _REGISTER] = first[n + 3] ^ first[n]
        second[n + _REGISTER] = second[n + 3] ^ second[n + 2] ^ second[n + 1] ^ second[n]
    return (first ^ second)[_SKIPPED : _SKIPPED + length]


class Placement(NamedTuple):
    """Where the signal lies, in resource blocks. The fields are the keywords of `PilotFrame.positioning`."""

    carrier_start: int
    start_block: int | None
    n_blocks: int | None


def _blocks(band: Placement, carrier_width: int) -> range:
    """Return the signal's resource blocks, counted from point A."""
    first = checks.integer("carrier_start", band.carrier_start, 0, _LAST_START)
    end = first + carrier_width
    start = (
        first if band.start_block is None else checks.integer("start_block", band.start_block, first, end - 1)
    )
    fitting = [width for width in _WIDTHS if start + width <= end]
    if band.n_blocks is None:  # a carrier too narrow for the standard is filled
        return range(start, start + fitting[-1] if fitting else end)
    if checks.integer("n_blocks", band.n_blocks) not in fitting:
        raise ValueError(
            f"n_blocks={band.n_blocks} is not in the standard, or passes the carrier's end; pass 24 to 272 "
            f"in steps of 4, and at most the {end - start} that follow start_block."
        )
    return range(start, start + int(band.n_blocks))


def positioning(
    waveform: Modulator,
    sequence_id: int,
    comb: int,
    offset: int,
    symbols: ArrayLike | None,
    slot: int,
    data: bool,
    band: Placement,
) -> Layout:
    """As `PilotFrame.positioning` describes it."""
    radio: Any = getattr(waveform, "_unitary", None)
    if not hasattr(radio, "numerology"):
        raise TypeError(f"waveform={checks.show(waveform)} has no numerology; pass a NewRadio waveform.")
    if (step := checks.integer("comb", comb)) not in _COMBS:
        raise ValueError(f"comb={step} is not in the standard; pass 2, 4, 6 or 12.")
    slot_length = getattr(radio, "_symbols_per_slot", 14)
    rows = np.arange(step) if symbols is None else np.array(chosen("symbols", symbols, slot_length))
    lengths = [1, *(each for each in _COMBS if each % step == 0)]
    if len(rows) not in lengths or np.any(np.diff(rows) != 1) or rows[-1] >= waveform.n_symbols:
        raise ValueError(
            f"symbols={rows.tolist()} does not suit comb={step} and n_symbols={waveform.n_symbols}; pass "
            f"{' or '.join(map(str, lengths))} consecutive symbols of a slot, within the frame."
        )
    high, low = divmod(checks.integer("sequence_id", sequence_id, 0, 4095), 1024)
    offset, slots = checks.integer("offset", offset, 0, step - 1), 10 * 2**radio.numerology
    slot, width = checks.integer("slot", slot, 0, slots - 1), len(waveform.used_columns)
    blocks = _blocks(band, width // 12)
    lowest, highest = (12 * (block - int(band.carrier_start)) for block in (blocks.start, blocks.stop))

    pilots = np.zeros((waveform.n_symbols, width), complex)
    for row in range(len(pilots)):
        if row % slot_length not in rows:
            continue
        place = (slot_length * slot + row) % (slot_length * slots)
        seed = (2**22 * high + 2**10 * (place + 1) * (2 * low + 1) + low) % 2**31
        sequence = (1 - 2.0 * gold_sequence(seed, 2 * 12 * blocks.stop // step)).view(complex)
        first = (offset + NR_STAGGERS[step][(row % slot_length - rows[0]) % step]) % step
        pilots[row, lowest + first : highest : step] = sequence[12 * blocks.start // step :]
    return Layout(pilots, (pilots == 0) & checks.flag("data", data))
