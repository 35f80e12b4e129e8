"""The paper's numerical tables. Published values are kept as printed, and only ever compared with."""

from collections.abc import Iterator
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np

from bounds import fisher_information, lyu_shi
from scenarios._reproduce import point
from waveforms import Link

PUBLISHED = {
    "coupling": {
        "η = 1": {"ρ": "0.750", "inflation": "2.286"},
        "η = 2": {"ρ": "0.530", "inflation": "1.391"},
        "η = 5": {"ρ": "0.335", "inflation": "1.125"},
        "η = 10": {"ρ": "0.237", "inflation": "1.059"},
        "η = 20": {"ρ": "0.168", "inflation": "1.028"},
        "η = 35": {"ρ": "0.127", "inflation": "1.016"},
    },
    "cancellation": {
        "norm of ∂H/∂τ": {"value": "1.70e9"},
        "norm of path 2": {"value": "7.05e9"},
        "norm of the other paths": {"value": "6.66e9"},
        "cosine of path 2 and the others": {"value": "-0.971"},
        "∂H/∂τ over path 2": {"value": "0.24"},
        "correlation of ∂H/∂τ and ∂H/∂f": {"value": "0.344"},
        "correlation of ∂H/∂l_eq and ∂H/∂f": {"value": "1.000"},
    },
    "fisher": {
        "I_ττ(Ξ)/SNR": {"closed form": "1.24e18", "numerical": "1.24e18"},
        "I_ff/SNR": {"closed form": "1.50e-7", "numerical": "1.48e-7"},
        "I_τf/SNR, magnitude": {"closed form": "3.23e5", "numerical": "3.18e5"},
        "η": {"numerical": "4.66"},
        "ρ": {"closed form": "0.348", "numerical": "0.344"},
    },
    "bounds": {
        "C = 1": {"η": "1.13", "ρ": "0.71", "root CRB (ps)": "246", "against OFDM": "0.77"},
        "C = 5": {"η": "2.17", "ρ": "0.51", "root CRB (ps)": "127", "against OFDM": "0.40"},
        "C = 9": {"η": "4.66", "ρ": "0.34", "root CRB (ps)": "79", "against OFDM": "0.25"},
        "C = 12": {"η": "7.53", "ρ": "0.27", "root CRB (ps)": "61", "against OFDM": "0.19"},
        "C = 15": {"η": "11.24", "ρ": "0.22", "root CRB (ps)": "49", "against OFDM": "0.15"},
        "C = 20": {"η": "19.30", "ρ": "0.17", "root CRB (ps)": "37", "against OFDM": "0.12"},
        "OFDM": {"η": "1.00", "ρ": "0.75", "root CRB (ps)": "319", "against OFDM": "1.00"},
    },
}
TITLES = {
    "coupling": "Coupling and inflation against η",
    "cancellation": "The cancellation, at C = 9",
    "fisher": "Closed-form and numerical Fisher information, at C = 9",
    "bounds": "η, ρ and the delay bound against C, at 15 dB",
}

# Cells whose last digits cannot match, with the reason and how far apart the two values may be.
_SLIP = "16η/(16η − 9) is exact; the printed last digit is off", 0.002
_LARGE_N = "printed in the large-N form; the exact sum has the factor (N − 1)(2N − 1)/(2N²)", 0.015
EXPLAINED = {
    ("coupling", "η = 5", "inflation"): _SLIP,
    ("coupling", "η = 10", "inflation"): _SLIP,
    ("coupling", "η = 20", "inflation"): _SLIP,
    ("fisher", "I_ττ(Ξ)/SNR", "numerical"): _LARGE_N,
    ("fisher", "ρ", "closed form"): ("3/(4√η) is 0.3475 to four digits, printed rounded up", 0.002),
    ("bounds", "OFDM", "η"): _LARGE_N,
}


class Cell(NamedTuple):
    """One published number beside ours."""

    table: str
    row: str
    column: str
    published: str
    ours: float

    @property
    def status(self) -> str:
        """One of "matches" (to the printed digits), "explained" and "differs"."""
        if rounds_to(self.ours, self.published):
            return "matches"
        slack = EXPLAINED.get((self.table, self.row, self.column), ("", 0))[1]
        return "explained" if abs(self.ours / float(self.published) - 1) <= slack else "differs"

    @property
    def note(self) -> str:
        return EXPLAINED[self.table, self.row, self.column][0] if self.status == "explained" else ""


def rounds_to(value: float, printed: str) -> bool:
    """Whether `value` is within half a unit of the last digit printed."""
    return bool(abs(value - float(printed)) <= 0.5 * 10.0 ** int(Decimal(printed).as_tuple().exponent))


def cells() -> list[Cell]:
    """Every published cell, with our value."""
    ours = {
        "coupling": _coupling(),
        "cancellation": _cancellation(),
        "fisher": _fisher(),
        "bounds": _bounds(),
    }
    return [
        Cell(table, row, column, printed, float(value))
        for table, rows in PUBLISHED.items()
        for (row, columns), values in zip(rows.items(), ours[table], strict=True)
        for (column, printed), value in zip(columns.items(), values, strict=True)
    ]


def _coupling() -> Iterator[tuple[Any, ...]]:
    for eta in (1, 2, 5, 10, 20, 35):
        yield lyu_shi.coupling(eta), lyu_shi.inflation(eta)


def _cancellation() -> Iterator[tuple[Any, ...]]:
    drift = point.mechanism().paths()["2"]
    by_delay, by_doppler = (
        each.T for each in Link(point.afdm(), point.CHANNEL).derivatives(np.eye(point.SIZE), point.target())
    )
    whole, path, others = (np.linalg.norm(each) for each in (by_delay, drift, by_delay - drift))
    angles = (
        point.cosine(drift, by_delay - drift),
        point.cosine(by_delay, by_doppler),
        point.cosine(drift, by_doppler),
    )
    return zip((whole, path, others, angles[0], whole / path, abs(angles[1]), abs(angles[2])))


def _fisher() -> Iterator[tuple[Any, ...]]:
    found, closed = point.measure(), lyu_shi.fisher_matrix(1, **point.GRID, snr_db=0)
    information = fisher_information(Link(point.afdm(), point.CHANNEL), point.target(), snr_db=0)
    rows = [information.parameters.index(name) for name in ("delay", "doppler")]
    numerical = information.matrix[np.ix_(rows, rows)]
    effective = point.mechanism().matrix() * 2 * np.pi * point.RATE * np.arange(point.SIZE) / point.SIZE
    yield closed[0, 0], 2 * np.linalg.norm(effective) ** 2
    yield closed[1, 1], numerical[1, 1]
    yield abs(closed[0, 1]), abs(numerical[0, 1])
    yield (found.eta,)
    yield lyu_shi.coupling(found.eta), found.coupling


def _bounds() -> Iterator[tuple[Any, ...]]:
    for wraps in (1, 5, 9, 12, 15, 20, 0):
        found = point.measure(wraps)
        yield found.eta, found.coupling, found.delay_std * 1e12, found.delay_std / point.measure(0).delay_std
