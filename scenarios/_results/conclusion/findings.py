"""Findings: records of what the curves of a study show. They hold names and numbers, and no sentences."""

from collections.abc import Iterable, Mapping
from enum import Enum, auto
from typing import NamedTuple

import attrs

from scenarios._results.curves import Key
from scenarios._results.measures import Measure

_MAX_NAMES = 8  # a longer list is hard to read within a sentence


class Kind(Enum):
    """What a clause states. `wording.TEMPLATES` gives the text of each kind, and the facts that it needs."""

    # One estimator.
    INFINITE_BOUND = auto()
    INFINITE_BOUND_IN_PART = auto()
    ON_BOUND = auto()
    OFF_BOUND = auto()
    NO_BOUND = auto()
    TOO_FEW_FOR_BOUND = auto()
    NO_FINITE_ESTIMATE = auto()
    MOSTLY_OUTLIERS = auto()
    ON_EDGE = auto()
    FLOOR = auto()
    BOUND_HAS_FLOOR = auto()
    MODEL_FLOOR = auto()
    DETECTS = auto()
    DETECTS_AT_BEST = auto()
    TOO_FEW_FOR_DETECTION = auto()
    FALSE_ALARMS = auto()

    # One link is better than others.
    BETTER = auto()
    SEVERAL_BETTER = auto()
    CURVES_CROSS = auto()
    SNR_GAIN = auto()
    RMSE_RATIO = auto()
    DETECTION_RATES = auto()
    BIT_ERROR_RATES = auto()
    EQUIVALENT_SNR = auto()
    EQUIVALENT_SNR_AT_HALF = auto()
    NO_DIFFERENCE = auto()

    # No link is better.
    TIE_IN_DB = auto()
    TIE_IN_PERCENT = auto()
    TIE_IN_POINTS = auto()
    TOO_FEW_TO_COMPARE = auto()
    TOO_SELDOM_FOUND = auto()
    BOUNDS_DIFFER = auto()
    HEAVY_TAILS = auto()
    HEAVY_TAILS_ON_BOUNDS = auto()
    BOUNDS_TIE = auto()
    LOWEST_BOUND = auto()

    # These connect or qualify other clauses.
    WHERE = auto()
    SEPARATOR = auto()


class Bound(Enum):
    """The bound that an estimator is judged against."""

    OWN = auto()
    IDEAL = auto()
    KNOWN_DATA = auto()
    UNKNOWN_DATA = auto()


@attrs.frozen
class AxisRange:
    """Some `points` of a `grid` along the axis `x`.

    It is `partial` if a merged finding holds at further points for some of its curves.
    """

    x: str
    grid: tuple[float, ...]
    points: frozenset[float] = frozenset()
    partial: bool = False

    def at(self, points: Iterable[float]) -> "AxisRange":
        """Return other `points` of the same grid."""
        return AxisRange(self.x, self.grid, frozenset(points))


def _as_tuple(values: Iterable[float]) -> tuple[float, ...]:
    return tuple(values)


@attrs.frozen
class Amount:
    """The `values` of one quantity on several curves. An error has the unit of its `measure`."""

    values: tuple[float, ...] = attrs.field(converter=_as_tuple)
    measure: Measure | None = None


@attrs.frozen
class LinkNames:
    """The `names` of some links. If a `reference` is given, each of them was compared only with that link."""

    names: tuple[str, ...]
    reference: str | None = None


Fact = str | float | Bound | LinkNames | AxisRange | Amount


class Clause(NamedTuple):
    """One statement: its `kind`, and its `facts` by name."""

    kind: Kind
    facts: Mapping[str, Fact]


def clause(kind: Kind, **facts: Fact) -> Clause:
    """Return a clause whose facts are given as keywords."""
    return Clause(kind, facts)


class Finding(NamedTuple):
    """The `clauses` that make one sentence `about` some curves.

    A `routine` finding merges with others of its kind whatever their amounts are. Any other finding keeps its
    own amounts as long as the summary has room.
    """

    about: Key
    clauses: tuple[Clause, ...]
    routine: bool = False


def listing(names: Iterable[str]) -> str:
    """Join `names` as in "A, B and C". Of very many, give the first few and count the others."""
    shown = list(names)
    if len(shown) > _MAX_NAMES:
        n_kept = _MAX_NAMES - 2
        shown = [*shown[:n_kept], f"{len(shown) - n_kept} more"]
    if len(shown) == 1:
        return shown[0]
    return f"{', '.join(shown[:-1])} and {shown[-1]}"
