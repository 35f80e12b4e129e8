"""The one place where findings become text."""

from collections.abc import Sequence
from itertools import groupby
from string import Formatter
from typing import Any

from scenarios._results.conclusion.findings import Amount, AxisRange, Bound, Clause, Kind, LinkNames, listing
from scenarios._results.curves import SNRS, unit_of

# A field is a fact of the clause. An amount of several values shows as their range, or with "max" before its
# format as the largest. The format "ratio" keeps fewer decimals as the value grows.
TEMPLATES = {
    Kind.INFINITE_BOUND: "the bound is infinite, so the errors are not judged",
    Kind.INFINITE_BOUND_IN_PART: "the bound is infinite {where}, so the errors are not judged",
    Kind.ON_BOUND: "{estimator} is on {bound} {where}",
    Kind.OFF_BOUND: "the RMSE of {estimator} is {ratio:ratio} times {bound} {where}",
    Kind.NO_BOUND: "{estimator} has no bound to be judged against",
    Kind.TOO_FEW_FOR_BOUND: "too few {samples} to tell whether {estimator} is on its bound",
    Kind.NO_FINITE_ESTIMATE: "{estimator} gives no finite estimate in some trials {where}",
    Kind.MOSTLY_OUTLIERS: "{estimator} misses the target in {rate:.0%} of trials {where}",
    Kind.ON_EDGE: "{estimator} often ends on the edge of its window {where}",
    Kind.FLOOR: "{estimator} has a floor: its {parameter} RMSE stays at {level}",
    Kind.BOUND_HAS_FLOOR: ", as does the bound",
    Kind.MODEL_FLOOR: (
        "the model of {estimator} leaves a floor of {level}, which dominates from {snr_db:z.0f} dB"
    ),
    Kind.DETECTS: "{estimator} finds the target in {rate:.0%} of trials or more {where}",
    Kind.DETECTS_AT_BEST: "{estimator} finds the target in {rate:.1%} of trials at best",
    Kind.TOO_FEW_FOR_DETECTION: "too few trials to tell how often {estimator} finds the target",
    Kind.FALSE_ALARMS: (
        "{estimator} gives one in {rate:percent} of trials (at most {limit:max percent} within the intervals)"
    ),
    Kind.BETTER: "{winners} is better than {losers} {where}",
    Kind.SEVERAL_BETTER: "{winners} are better than {losers} {where}",
    Kind.CURVES_CROSS: "the curves cross. ",
    Kind.SNR_GAIN: ", by {gain_db:.1f} ± {width_db:max .1f} dB of SNR",
    Kind.RMSE_RATIO: ", with an RMSE {ratio:ratio} times lower",
    Kind.DETECTION_RATES: ", with {better:.1%} against {worse:.1%}",
    Kind.BIT_ERROR_RATES: ", with {better:.1e} against {worse:.1e}",
    Kind.EQUIVALENT_SNR: ", worth about {gain_db:.1f} dB of SNR",
    Kind.EQUIVALENT_SNR_AT_HALF: ", worth about {gain_db:.1f} dB of SNR at 50% detection",
    Kind.NO_DIFFERENCE: "; no difference shows {where}",
    Kind.TIE_IN_DB: "{links} tie within the intervals (±{width:max .1f} dB)",
    Kind.TIE_IN_PERCENT: "{links} tie within the intervals (±{width:max .0%})",
    Kind.TIE_IN_POINTS: "{links} tie within the intervals (±{width:max .2g} percentage points)",
    Kind.TOO_FEW_TO_COMPARE: "too few trials to tell {links} apart",
    Kind.TOO_SELDOM_FOUND: "{links} find the target too seldom to be compared",
    Kind.BOUNDS_DIFFER: ", though their bounds differ by up to {gap_db:max .1f} dB",
    Kind.HEAVY_TAILS: "a few trials dominate the errors, so the RMSE does not tell {links} apart",
    Kind.HEAVY_TAILS_ON_BOUNDS: "a few trials dominate the errors, but {links} are on their bounds {where}",
    Kind.BOUNDS_TIE: ", and in these trials the bounds agree within {gap_db:max .1f} dB",
    Kind.LOWEST_BOUND: ", and in these trials the bound of {link} is lowest, by up to {gap_db:max .1f} dB",
    Kind.WHERE: " {where}",
    Kind.SEPARATOR: "; ",
}
_BOUNDS = {
    Bound.OWN: "its bound",
    Bound.IDEAL: "the ideal bound",
    Bound.KNOWN_DATA: "the known-data bound",
    Bound.UNKNOWN_DATA: "the unknown-data bound",
}


class _FactFormatter(Formatter):
    """Fills a template with the facts of a clause."""

    def format_field(self, value: Any, format_spec: str) -> str:
        if isinstance(value, Amount):
            return _amount_text(value, format_spec)
        if isinstance(value, AxisRange):
            return _range_text(value)
        if isinstance(value, LinkNames):
            return _links_text(value)
        if isinstance(value, Bound):
            return _BOUNDS[value]
        return format(value, format_spec)


def statement(clauses: Sequence[Clause]) -> str:
    """Write the clauses of a finding, without its subject and its full stop."""
    formatter = _FactFormatter()
    return "".join(formatter.format(TEMPLATES[kind], **facts) for kind, facts in clauses)


def _amount_text(amount: Amount, format_spec: str) -> str:
    """Write the range of an amount's values, or one value if both ends look the same."""

    def number(value: float) -> str:
        if amount.measure is not None:
            return amount.measure.text(value, 3)
        return _number_text(value, format_spec.removeprefix("max "))

    smallest = number(min(amount.values))
    largest = number(max(amount.values))
    if format_spec.startswith("max ") or smallest == largest:
        return largest
    return f"{smallest} to {largest}"


def _number_text(value: float, format_spec: str) -> str:
    """Write a number in one of Python's formats, as a "percent" of three digits, or as a "ratio"."""
    if format_spec == "percent":
        return f"{100 * value:.3g}%"
    if format_spec != "ratio":
        return format(value, format_spec)
    if value < 2:
        return f"{value:.2f}"
    return f"{value:.1f}" if value < 10 else f"{value:.0f}"


def _links_text(links: LinkNames) -> str:
    if links.reference is None:
        return listing(links.names)
    if len(links.names) == 1:
        return f"{links.reference} and {links.names[0]}"
    return f"{links.reference} and each of {listing(links.names)}"


def _range_text(where: AxisRange) -> str:
    """Write points of an axis as its unbroken runs, such as "up to 10 dB and at 30 dB"."""
    prefix = "at least " if where.partial else ""
    is_snr = where.x in SNRS
    if len(where.points) == len(where.grid) > 1:
        return f"{prefix}at every {'SNR' if is_snr else where.x}"

    name = "" if is_snr else f"{where.x} = "
    unit = unit_of(where.x)
    unit = "" if unit in ("", "°") else f" {unit}"  # the name "angle_deg" already has its unit
    phrases = []
    for included, points in groupby(where.grid, lambda point: point in where.points):
        if not included:
            continue
        run = list(points)
        if run[0] == run[-1]:
            phrases.append(f"at {name}{run[0]:g}{unit}")
        elif run[-1] == where.grid[-1]:
            phrases.append(f"from {name}{run[0]:g}{unit}")
        elif run[0] == where.grid[0]:
            phrases.append(f"up to {name}{run[-1]:g}{unit}")
        else:
            phrases.append(f"from {name}{run[0]:g} to {run[-1]:g}{unit}")
    return prefix + listing(phrases)
