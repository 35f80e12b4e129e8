"""What a table of accuracy against rate shows: which frame is best, and how sure that is."""

from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from scenarios._communication.tradeoff_row import Curves, TradeoffRow, marked, values
from scenarios._files import aligned, printable
from waveforms._core import Array

MAX_RATIO = 2  # of an estimator's error to the bound, past which it does not confirm the bound
_TIE = 0.02  # between two bounds: the means over a scene are accurate to about 1% each
_STEPS = 2001  # rates at which the curves are compared


class Stretch(NamedTuple):
    """A range of rates over which one link has the least bound.

    `margins` holds, for each other link that reaches those rates, the most by which the leader's bound lies
    below that link's, as a share of it. The closest link comes first.
    """

    low: float
    high: float
    leader: str
    margins: dict[str, float]

    def text(self, rivals: int | None = None) -> str:
        """Describe the stretch, against so many of the closest `rivals`, or all."""
        comparisons = [
            f"tied with {name}" if margin < _TIE else f"up to {margin:.0%} below {name}"
            for name, margin in list(self.margins.items())[:rivals]
        ]
        against = ", ".join(comparisons) or "the only one with a bound there"
        return printable(f"{self.low:.2f} to {self.high:.2f} bits: {self.leader}, {against}")


def stretches(curves: Curves, receiver: str) -> list[Stretch]:
    """Return each range of rates with its most accurate link, from the least rate that all the curves hold.

    Ambiguous frames are left out.
    """
    names = [name for name, rows in curves.items() if not rows[0].ambiguous]
    if not names:
        return []
    by_link = [values(curves[name], f"{receiver}_rate") for name in names]
    rates = np.linspace(max(map(min, by_link)), max(map(max, by_link)), _STEPS)
    bounds = np.array([_best_bounds(curves[name], receiver, rates) for name in names])
    best = bounds.min(axis=0)
    n_reaching = np.isfinite(bounds).sum(axis=0)
    # At each rate, the first link that is within rounding of the best, and whether it is alone.
    firsts = np.argmax(bounds <= best * (1 + 1e-9), axis=0)
    leaders = list(zip(firsts.tolist(), (n_reaching == 1).tolist(), strict=True))

    ranges = []
    for (first, _), steps in groupby(np.flatnonzero(n_reaching).tolist(), lambda step: leaders[step]):
        span = list(steps)
        margins = np.where(np.isfinite(bounds[:, span]), 1 - best[span] / bounds[:, span], -1).max(axis=1)
        rivals = [link for link in np.argsort(margins, kind="stable") if link != first and margins[link] > -1]
        by_name = {names[link]: float(margins[link]) for link in rivals}
        ranges.append(Stretch(rates[max(span[0] - 1, 0)], rates[span[-1]], names[first], by_name))
    # A range too narrow to show in two decimals says nothing.
    return [stretch for stretch in ranges if round(stretch.high, 2) > round(stretch.low, 2)] or ranges


def _best_bounds(rows: Sequence[TradeoffRow], receiver: str, wanted: Array) -> Array:
    """Return the least bound among the frames that give each `wanted` rate or more, or else infinity."""
    rates = values(rows, f"{receiver}_rate")
    bounds = values(rows, "crb")
    # With an estimated channel, the shares below that of the highest rate lose on both counts.
    order = [index for index in np.argsort(rates) if np.isfinite(bounds[index]) and index >= rates.argmax()]
    if not order:
        return np.full(len(wanted), np.inf)
    between = np.exp(np.interp(wanted, rates[order], np.log(bounds[order]), right=np.inf))
    return np.minimum(between, np.where(rates >= wanted[:, None], bounds, np.inf).min(axis=1))


def ranked(rows: Sequence[TradeoffRow]) -> list[TradeoffRow]:
    """Sort the overall rows of frames of one rate by their simulated RMSE, and the rest by their bound."""
    return sorted(rows, key=lambda row: (row.rmse is None, row.ambiguous, row.rmse or row.crb))


def verdict(ranking: Sequence[TradeoffRow]) -> str:
    """Say which frame of a `ranked` comparison to send, and how sure that is."""
    design = next((row for row in ranking if row.designed), None)
    classic = next((row for row in ranking if not row.designed), None)
    best = ranking[0]
    at_rate = f"at {best.min_rate:g} bits per sample"
    if design is None or classic is None:
        absent = "design" if design is None else "classic frame"
        return f"Send {title(best)}: no {absent} meets the limits {at_rate}."
    if design.lead is None or design.lead_low is None or design.lead_high is None:
        lead = 1 - design.crb / classic.crb
        against = "level with" if abs(lead) < _TIE else f"{abs(lead):.0%} {'below' if lead > 0 else 'above'}"
        return (
            f"By the bound alone, send {title(best)}: {at_rate} the root CRB of {printable(design.link)} is "
            f"{against} that of the best classic frame, {title(classic)}. Nothing was simulated."
        )
    evidence = f"95% interval {design.lead_low:.1%} to {design.lead_high:.1%}, {design.trials} paired trials"
    if design.lead_low > 0:
        return (
            f"Send {title(design)}: {at_rate} its RMSE is {design.lead:.1%} below that of the best classic "
            f"frame, {title(classic)} ({evidence})."
        )
    if design.lead_high < 0:
        return (
            f"Send {title(classic)}: {at_rate} the best design, {title(design)}, has a lead in RMSE of "
            f"{design.lead:.1%} ({evidence})."
        )
    return (
        f"{title(design)} and the best classic frame, {title(classic)}, tie: {at_rate} the design's lead in "
        f"RMSE is {design.lead:.1%} ({evidence})."
    )


def title(row: TradeoffRow) -> str:
    """Return a frame's family with its layout."""
    return printable(f"{marked(row)} ({row.layout})" if row.layout else marked(row))


def ranking_table(ranking: Sequence[TradeoffRow]) -> list[str]:
    """Return the lines of a table of a `ranked` comparison, without the columns that are empty."""

    def number(value: float | None, form: str) -> str:
        return "" if value is None else format(value, form)

    columns = {
        "frame": [title(row) for row in ranking],
        "pilot share": [number(row.pilot_share, ".2f") for row in ranking],
        "PAPR dB": [number(row.papr_db, ".1f") for row in ranking],
        "root CRB": [number(row.crb, "#.3g") for row in ranking],
        "RMSE": [number(row.rmse, "#.3g") for row in ranking],
        "lead": [number(row.lead, ".1%") for row in ranking],
        "simulated rate": [number(row.simulated_rate, ".2f") for row in ranking],
    }
    filled = [[header, *cells] for header, cells in columns.items() if any(cells)]
    return aligned(list(zip(*filled, strict=True)))
