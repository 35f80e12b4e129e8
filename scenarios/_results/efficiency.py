"""What each estimator does on its own: where it is on its bound, its floor, and what it detects."""

from collections.abc import Callable, Iterator, Sequence
from itertools import takewhile
from math import inf, sqrt

from scenarios._results.curves import SNRS, Key, place
from scenarios._results.findings import Figure, Finding, Span
from scenarios._results.measures import physical_measure
from scenarios._results.row import Row

FEWEST_TRIALS = 10  # for any verdict
_FEWEST_ON_BOUND = 30
_TOLERANCE = 0.1
_DETECTS = 0.9


def counted(row: Row) -> int:
    """The trials behind a row's errors; for a detector, its hits."""
    return round(row.trials * (1 if row.detection_rate is None else row.detection_rate))


def lost(row: Row) -> bool:
    """Whether most estimates are guesses."""
    return (row.outlier_rate or 0) > 0.5


def _ratio(row: Row) -> float | None:
    """The RMSE over the bound that applies, trial by trial where the row holds that."""
    return row.ratio if row.normalised_rmse is None else row.normalised_rmse


def _known_data_ratio(row: Row) -> float | None:
    return row.rmse / row.frame_crb if row.rmse and row.frame_crb else None


def _near(row: Row, ratio: float | None) -> bool:
    """Within the tolerance of 1, give or take two standard deviations of an efficient estimator's ratio."""
    count = counted(row)
    return ratio is not None and count >= _FEWEST_ON_BOUND and abs(ratio - 1) <= _TOLERANCE + sqrt(2 / count)


def obeys_snr(row: Row) -> bool:
    """Whether the mean squared error goes as 1/SNR here, as it does on the bound of known data."""
    return _near(row, _known_data_ratio(row))


def _span(curve: Sequence[Row], x: str, holds: Callable[[Row], bool]) -> Span:
    """Where something `holds`; along the SNR, the last unbroken run."""
    rows = list(filter(holds, curve))
    if rows and x in SNRS:
        rows = list(takewhile(holds, reversed(curve[: curve.index(rows[-1]) + 1])))
    return Span(x, tuple(place(row, x) for row in curve), frozenset(place(row, x) for row in rows))


def on_bound(key: Key, curve: Sequence[Row], x: str) -> Finding:
    """Where the estimator is on its bound, or else how far off it is at its best."""
    name, about, last = key.estimator, key._replace(estimator=""), curve[-1]
    unknown = last.unknown_data_crb is not None or last.channel_nmse is not None
    bound = "the unknown-data bound" if unknown else "its bound"
    rated = [row for row in curve if _ratio(row) is not None and counted(row) >= _FEWEST_ON_BOUND]
    span = _span(curve, x, lambda row: _near(row, _ratio(row)))
    if unknown and last.snr_db not in span.points and obeys_snr(last):
        span, bound = _span(curve, x, obeys_snr), "the known-data bound"
    if span.points:
        return Finding(about, (f"{name} is on {bound} ", span), True)
    if max(map(counted, curve)) < _FEWEST_ON_BOUND:
        few = "trials" if last.trials < _FEWEST_ON_BOUND else "detections"
        return Finding(about, (f"too few {few} to tell whether {name} is on its bound",), True)
    if not rated:
        return Finding(about, (f"{name} has no bound to be judged against",), True)
    row = rated[-1] if x in SNRS else min(rated, key=lambda row: abs((_ratio(row) or 0) - 1))
    where, ratio = span._replace(points=frozenset([place(row, x)])), _ratio(row) or 0
    if row.rmse == inf:
        return Finding(about, (f"{name} gives no finite estimate in some trials ", where))
    if lost(row):
        share = Figure((row.outlier_rate or 0,), "{:.0%}".format)
        return Finding(about, (f"{name} misses the target in ", share, " of trials ", where))
    size = Figure((ratio,), lambda value: f"{value:.2g}" if value < 10 else f"{value:.0f}")
    return Finding(about, (f"{name} is not on {bound}: its errors are ", size, " times that ", where))


def floor(key: Key, curve: Sequence[Row]) -> Iterator[Finding]:
    """An RMSE that falls under a third as fast as the noise, over the last 5 dB or more of SNR.

    Guesses do not fall either, so the curve must have fallen before, or lie far above its bound.
    """
    last = curve[-1]
    before = next((row for row in reversed(curve) if row.snr_db <= last.snr_db - 5), None)
    if before is None or min(counted(before), counted(last)) < FEWEST_TRIALS:
        return
    if not (before.rmse and last.rmse and last.rmse_low and max(before.rmse, last.rmse) < inf):
        return
    least = 10 ** (-(last.snr_db - before.snr_db) / 3 / 20)
    steady = last.rmse >= least * before.rmse and (last.rmse_low / last.rmse > 0.7)
    ratio = _known_data_ratio(last) or 0
    fell = any(1.5 * last.rmse < (row.rmse or 0) for row in curve)
    if steady and (ratio >= 5 or (fell and ratio >= 2 and not lost(last))):
        measure = physical_measure(last)
        level = Figure((last.rmse,), lambda value: measure.text(last, value, 3))
        # The measure is part of the words, so that floors in different units never merge.
        words = f"{key.estimator} has a floor, at a {measure.name} RMSE of ".replace("a angle", "an angle")
        yield Finding(key._replace(estimator=""), (words.replace("doppler", "Doppler"), level))


def detections(key: Key, curve: Sequence[Row], x: str) -> Finding:
    """Where the detection rate reaches 90%."""
    about, span = (
        key._replace(estimator=""),
        _span(curve, x, lambda row: (row.detection_rate or 0) >= _DETECTS),
    )
    if curve[0].trials < FEWEST_TRIALS:
        return Finding(about, (f"too few trials to tell how often {key.estimator} detects",), True)
    if span.points:
        return Finding(about, (f"{key.estimator} detects in {_DETECTS:.0%} of trials or more ", span), True)
    most = Figure((max(row.detection_rate or 0 for row in curve),), "{:.1%}".format)
    return Finding(about, (f"{key.estimator} detects in ", most, " of trials at best"))


def false_alarms(key: Key, curve: Sequence[Row]) -> Finding:
    """The range of the false-alarm rate."""
    rates = Figure(tuple(row.false_alarm_rate or 0 for row in curve), lambda rate: f"{100 * rate:.3g}%")
    return Finding(key._replace(estimator=""), (f"{key.estimator} has some in ", rates, " of trials"), True)
