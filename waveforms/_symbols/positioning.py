"""The positioning reference signal of 3GPP TS 38.211, 7.4.1.7.

Each symbol of the signal holds QPSK values from a Gold sequence, whose seed depends on the slot and the
symbol. The values lie on a comb, which is shifted from one symbol to the next.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from waveforms import _checks as checks
from waveforms._arrays import Array
from waveforms._symbols.layouts import NR_STAGGERS, Layout, Modulator
from waveforms._symbols.sources import chosen

_SKIPPED = 1600  # the first bits of the Gold sequence, which the standard discards
_REGISTER = 31  # bits in each of its two shift registers
_WIDTHS = range(24, 273, 4)  # resource blocks (TS 37.355)
_LAST_START = 2176  # resource blocks from point A
_COMBS = 2, 4, 6, 12


def gold_sequence(seed: int, length: int) -> Array:
    """Return the first `length` bits of the sequence c(n) of TS 38.211, 5.2.1, for c_init = `seed`."""
    x1, x2 = np.zeros((2, _SKIPPED + length + 2 * _REGISTER), np.uint8)
    x1[0] = 1
    x2[:_REGISTER] = (seed >> np.arange(_REGISTER, dtype=np.int64)) & 1
    step = _REGISTER - 3  # this many new bits depend only on earlier ones, so they are computed at once
    for start in range(0, _SKIPPED + length, step):
        n = np.arange(start, start + step)
        x1[n + _REGISTER] = x1[n + 3] ^ x1[n]
        x2[n + _REGISTER] = x2[n + 3] ^ x2[n + 2] ^ x2[n + 1] ^ x2[n]
    return (x1 ^ x2)[_SKIPPED : _SKIPPED + length]


class Placement(NamedTuple):
    """Where the signal lies, in resource blocks. The fields are the keywords of `PilotFrame.positioning`."""

    carrier_start: int
    start_block: int | None
    n_blocks: int | None


def _blocks(band: Placement, carrier_width: int) -> range:
    """Return the signal's resource blocks, counted from point A."""
    carrier_start = checks.integer("carrier_start", band.carrier_start, 0, _LAST_START)
    end = carrier_start + carrier_width
    start = carrier_start
    if band.start_block is not None:
        start = checks.integer("start_block", band.start_block, carrier_start, end - 1)
    fitting = [width for width in _WIDTHS if start + width <= end]
    if band.n_blocks is None:  # a carrier too narrow for the standard is filled
        return range(start, start + fitting[-1] if fitting else end)
    if checks.integer("n_blocks", band.n_blocks) not in fitting:
        raise ValueError(
            f"n_blocks={band.n_blocks} is not in the standard, or passes the carrier's end; pass 24 to 272 "
            f"in steps of 4, and at most the {end - start} that follow start_block."
        )
    return range(start, start + int(band.n_blocks))


def _slot_symbols(symbols: ArrayLike | None, comb: int, slot_length: int, n_symbols: int) -> Array:
    """Return the symbols of a slot that hold the signal, if the standard and the frame allow them."""
    rows = np.arange(comb) if symbols is None else np.array(chosen("symbols", symbols, slot_length))
    lengths = [1] + [length for length in _COMBS if length % comb == 0]
    if len(rows) not in lengths or np.any(np.diff(rows) != 1) or rows[-1] >= n_symbols:
        raise ValueError(
            f"symbols={rows.tolist()} does not suit comb={comb} and n_symbols={n_symbols}; pass "
            f"{' or '.join(map(str, lengths))} consecutive symbols of a slot, within the frame."
        )
    return rows


def _seed(sequence_id: int, symbol_in_frame: int) -> int:
    """Return the seed c_init of the Gold sequence, for a symbol counted from the radio frame's start."""
    high, low = divmod(sequence_id, 1024)
    return (2**22 * high + 2**10 * (symbol_in_frame + 1) * (2 * low + 1) + low) % 2**31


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
    """Lay out the signal in each slot. `PilotFrame.positioning` describes the arguments."""
    radio: Any = getattr(waveform, "_unitary", None)
    if not hasattr(radio, "numerology"):
        raise TypeError(f"waveform={checks.show(waveform)} has no numerology; pass a NewRadio waveform.")
    comb = checks.integer("comb", comb)
    if comb not in _COMBS:
        raise ValueError(f"comb={comb} is not in the standard; pass 2, 4, 6 or 12.")
    slot_length = getattr(radio, "_symbols_per_slot", 14)
    slot_symbols = _slot_symbols(symbols, comb, slot_length, waveform.n_symbols)
    sequence_id = checks.integer("sequence_id", sequence_id, 0, 4095)
    offset = checks.integer("offset", offset, 0, comb - 1)
    slots_per_frame = 10 * 2**radio.numerology
    slot = checks.integer("slot", slot, 0, slots_per_frame - 1)

    n_columns = len(waveform.used_columns)
    blocks = _blocks(band, n_columns // 12)
    start_column = 12 * (blocks.start - int(band.carrier_start))
    stop_column = 12 * (blocks.stop - int(band.carrier_start))
    # The sequence starts at point A, so its values below the signal's first block are not sent.
    first_value = 12 * blocks.start // comb
    n_values = 12 * blocks.stop // comb

    pilots = np.zeros((waveform.n_symbols, n_columns), complex)
    for row in range(waveform.n_symbols):
        symbol_in_slot = row % slot_length
        if symbol_in_slot not in slot_symbols:
            continue
        symbol_in_frame = (slot_length * slot + row) % (slot_length * slots_per_frame)
        bits = gold_sequence(_seed(sequence_id, symbol_in_frame), 2 * n_values)
        sequence = (1 - 2.0 * bits).view(complex)  # each pair of bits is one QPSK value
        stagger = NR_STAGGERS[comb][(symbol_in_slot - slot_symbols[0]) % comb]
        first_column = start_column + (offset + stagger) % comb
        pilots[row, first_column:stop_column:comb] = sequence[first_value:]
    return Layout(pilots, (pilots == 0) & checks.flag("data", data))
