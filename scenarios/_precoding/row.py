"""One row of figures about a precoder, and the weighted error that sums up several."""

from collections.abc import Sequence

import attrs
import numpy as np

from scenarios._communication.tradeoff_row import title_of
from scenarios._results.conclusion.findings import listing

DESIGNED = "designed"
EQUAL_POWER = "equal power"
ZERO_FORCING = "zero forcing"
TARGET_BEAMS = "beams at the targets"
OWN_PRECODER = "the link's own precoder"


@attrs.frozen(kw_only=True)
class PrecoderRow:
    """How well one precoder measures one weighted coordinate of one target, as in `PrecoderCurve`."""

    link: str
    min_sinr_db: float | None
    precoder: str
    target: int
    parameter: str
    unit: str
    weight: float
    crb: float
    sinr_db: float | None
    gain_db: float
    trials: int = 0
    rmse: float | None = None
    rmse_low: float | None = None
    rmse_high: float | None = None


def by_precoder(rows: Sequence[PrecoderRow]) -> dict[str, list[PrecoderRow]]:
    """Group `rows` by the name of their precoder."""
    groups: dict[str, list[PrecoderRow]] = {}
    for row in rows:
        groups.setdefault(row.precoder, []).append(row)
    return groups


def weighted(rows: Sequence[PrecoderRow], column: str = "crb") -> float:
    """Return the root of the weighted mean square of a `column`. It is NaN if the column is empty."""
    values = np.array([getattr(row, column) for row in rows], float)
    return float(np.sqrt(np.average(values**2, weights=[row.weight for row in rows])))


def subject_of(rows: Sequence[PrecoderRow]) -> tuple[str, str]:
    """Return in words what `rows` measure, and their unit. That is empty if they have several."""
    titles = dict.fromkeys(title_of(row.parameter) for row in rows)
    units = {row.unit for row in rows}
    return listing(titles), units.pop() if len(units) == 1 else ""
