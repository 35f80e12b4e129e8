"""The paper's numerical tables. Published values are kept as printed, and only ever compared with."""

from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np

from bounds import fisher_information, lyu_shi
from scenarios._reproduce import point
from waveforms import Link

# Our values for one table: a tuple for each row, in the order of the rows and columns of PUBLISHED.
_Rows = list[tuple[Any, ...]]

# By table, row and column. The values are text, because their number of digits sets the tolerance.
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


class _Explanation(NamedTuple):
    """Why a cell's last digits cannot match, and the relative difference that this `reason` accounts for."""

    reason: str
    tolerance: float


_LAST_DIGIT = _Explanation("16η/(16η − 9) is exact; the printed last digit is off", 0.002)
_LARGE_N = _Explanation(
    "printed in the large-N form; the exact sum has the factor (N − 1)(2N − 1)/(2N²)", 0.015
)
_ROUNDED_UP = _Explanation("3/(4√η) is 0.3475 to four digits, printed rounded up", 0.002)
EXPLAINED = {
    ("coupling", "η = 5", "inflation"): _LAST_DIGIT,
    ("coupling", "η = 10", "inflation"): _LAST_DIGIT,
    ("coupling", "η = 20", "inflation"): _LAST_DIGIT,
    ("fisher", "I_ττ(Ξ)/SNR", "numerical"): _LARGE_N,
    ("fisher", "ρ", "closed form"): _ROUNDED_UP,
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
        explanation = EXPLAINED.get((self.table, self.row, self.column))
        if explanation and abs(self.ours / float(self.published) - 1) <= explanation.tolerance:
            return "explained"
        return "differs"

    @property
    def note(self) -> str:
        """The reason for the status "explained"; otherwise empty."""
        return EXPLAINED[self.table, self.row, self.column].reason if self.status == "explained" else ""


def rounds_to(value: float, printed: str) -> bool:
    """Return whether `value` is within half a unit of the last digit printed."""
    last_digit = 10.0 ** int(Decimal(printed).as_tuple().exponent)
    return bool(abs(value - float(printed)) <= 0.5 * last_digit)


def compare_tables() -> list[Cell]:
    """Return every published cell, with our value."""
    ours = {
        "coupling": _coupling(),
        "cancellation": _cancellation(),
        "fisher": _fisher(),
        "bounds": _bounds(),
    }
    cells = []
    for table, rows in PUBLISHED.items():
        for (row, columns), values in zip(rows.items(), ours[table], strict=True):
            for (column, printed), value in zip(columns.items(), values, strict=True):
                cells.append(Cell(table, row, column, printed, float(value)))
    return cells


def _coupling() -> _Rows:
    return [(lyu_shi.coupling(eta), lyu_shi.inflation(eta)) for eta in (1, 2, 5, 10, 20, 35)]


def _cancellation() -> _Rows:
    link = Link(point.afdm(), point.CHANNEL)
    # The echoes of the identity's rows are the columns of the channel matrix H.
    delay_rows, doppler_rows = link.derivatives(np.eye(point.SIZE), point.target())
    delay_derivative = delay_rows.T
    doppler_derivative = doppler_rows.T
    path_2 = point.mechanism().paths()["2"]
    other_paths = delay_derivative - path_2
    return [
        (np.linalg.norm(delay_derivative),),
        (np.linalg.norm(path_2),),
        (np.linalg.norm(other_paths),),
        (point.cosine(path_2, other_paths),),
        (np.linalg.norm(delay_derivative) / np.linalg.norm(path_2),),
        (abs(point.cosine(delay_derivative, doppler_derivative)),),
        (abs(point.cosine(path_2, doppler_derivative)),),
    ]


def _fisher() -> _Rows:
    measured = point.measure()
    closed_form = lyu_shi.fisher_matrix(1, **point.GRID, snr_db=0)
    information = fisher_information(Link(point.afdm(), point.CHANNEL), point.target(), snr_db=0)
    indices = [information.parameters.index(name) for name in ("delay", "doppler")]
    numerical = information.matrix[np.ix_(indices, indices)]
    # The paper's effective delay derivative: each column of H times its subcarrier's angular frequency.
    effective = point.mechanism().matrix() * 2 * np.pi * point.RATE * np.arange(point.SIZE) / point.SIZE
    return [
        (closed_form[0, 0], 2 * np.linalg.norm(effective) ** 2),
        (closed_form[1, 1], numerical[1, 1]),
        (abs(closed_form[0, 1]), abs(numerical[0, 1])),
        (measured.eta,),
        (lyu_shi.coupling(measured.eta), measured.coupling),
    ]


def _bounds() -> _Rows:
    ofdm_delay_std = point.measure(0).delay_std
    rows: _Rows = []
    for wraps in (*point.TABULATED_WRAPS, 0):  # C = 0 is OFDM
        measured = point.measure(wraps)
        rows.append(
            (measured.eta, measured.coupling, measured.delay_std * 1e12, measured.delay_std / ofdm_delay_std)
        )
    return rows
