"""Judge each estimator on its own: where it attains its bound, its error floor, and what it detects.

The functions that yield findings take a curve's `key`, its rows in order, and the name `x` of its axis.
"""

from collections.abc import Callable, Iterator, Sequence
from math import inf, log10, sqrt

from scenarios._results.conclusion.findings import Amount, AxisRange, Bound, Fact, Finding, Kind, clause
from scenarios._results.curves import SNRS, Key, data_unknown, place
from scenarios._results.measures import physical_measure
from scenarios._results.row import Row

MIN_TRIALS_FOR_DIFFERENCE = 10  # with fewer, the sample variance is too uncertain for a t-test
MIN_TRIALS_FOR_AGREEMENT = 30  # with fewer, an interval is so wide that it agrees with almost anything

_BOUND_TOLERANCE = 0.1  # an RMSE within 10% of the root CRB, which is about 1 dB, counts as on the bound
_RELIABLE_DETECTION = 0.9  # below this rate, a detector's errors are only those of its easier trials
_MAX_EDGE_RATE = 0.25  # above this rate, it is the window that limits the errors, and not the estimator

_FLOOR_SPAN_DB = 5  # the least rise in SNR over which an RMSE must stay level to be a floor
_NEGLIGIBLE_BIAS_SNR_DB = 100  # a bias that matters only above this SNR is rounding error


def scored_trials(row: Row) -> int:
    """Return the number of trials behind a row's errors. For a detector, only the hits count."""
    if row.detection_rate is None:
        return row.trials
    return round(row.trials * row.detection_rate)


def mostly_outliers(row: Row) -> bool:
    """Return whether most estimates miss the target."""
    return (row.outlier_rate or 0) > 0.5


def _often_on_edge(row: Row) -> bool:
    return (row.edge_rate or 0) > _MAX_EDGE_RATE


def bound_of(row: Row) -> float | None:
    """Return the root CRB that applies to the row's estimator."""
    return row.unknown_data_crb if data_unknown(row) else row.frame_crb


def bound_is_infinite(row: Row) -> bool:
    """Return whether the row's parameter cannot be identified."""
    return inf in (row.frame_crb, row.unknown_data_crb)


def can_be_judged(row: Row) -> bool:
    """Return whether the bound is finite, and the errors cover nearly all trials."""
    return not bound_is_infinite(row) and scored_trials(row) >= _RELIABLE_DETECTION * row.trials


def falls_with_snr(row: Row) -> bool:
    """Return whether the MSE is on the bound of known data in white noise, and so proportional to 1/SNR."""
    return row.averaged_crb is not None and _is_near_one(_ratio_to_known_data_bound(row), row)


def attains_bound(row: Row) -> bool:
    """Return whether the estimator is on the bound that applies to it."""
    return _is_near_one(ratio_to_bound(row), row)


def ratio_to_bound(row: Row) -> float | None:
    """Return the RMSE over the bound that applies, taken trial by trial if the row holds that."""
    return row.ratio if row.normalised_rmse is None else row.normalised_rmse


def _ratio_to_known_data_bound(row: Row) -> float | None:
    return row.rmse / row.frame_crb if row.rmse and row.frame_crb else None


def _is_near_one(ratio: float | None, row: Row) -> bool:
    """Return whether a row's `ratio` of RMSE to bound is 1, within the tolerance and the sampling error."""
    if ratio is None or not can_be_judged(row) or row.trials < MIN_TRIALS_FOR_AGREEMENT:
        return False
    # As the noise grows, the bound rises past the error of a mere guess. That is not efficiency.
    if mostly_outliers(row) or _often_on_edge(row):
        return False
    # With n Gaussian errors, the ratio has a standard deviation of 1/√(2n). This allows two of them.
    return abs(ratio - 1) <= _BOUND_TOLERANCE + sqrt(2 / scored_trials(row))


def _range_where(holds: Callable[[Row], bool], curve: Sequence[Row], x: str) -> AxisRange:
    """Return the points of `curve` where a condition `holds`. Along the SNR, keep the last unbroken run."""
    points: list[float] = []
    held_before = False
    for row in curve:
        held = holds(row)
        if held and not held_before and x in SNRS:
            points = []
        if held:
            points.append(place(row, x))
        held_before = held
    return AxisRange(x, tuple(place(row, x) for row in curve)).at(points)


def _finding(key: Key, kind: Kind, *, routine: bool = False, **facts: Fact) -> Finding:
    """Return a finding that names the estimator in its statement, and therefore not in its subject."""
    return Finding(key.without("estimator"), (clause(kind, estimator=key.estimator, **facts),), routine)


def infinite_bound(key: Key, curve: Sequence[Row], x: str) -> Iterator[Finding]:
    """Find where the bound is infinite. This does not depend on the estimator."""
    where = _range_where(bound_is_infinite, curve, x)
    if not where.points:
        return
    if len(where.points) < len(curve):
        infinite = clause(Kind.INFINITE_BOUND_IN_PART, where=where)
    else:
        infinite = clause(Kind.INFINITE_BOUND)
    yield Finding(key.without("estimator"), (infinite,), routine=True)


def on_bound(key: Key, curve: Sequence[Row], x: str) -> Iterator[Finding]:
    """Find where the estimator is on its bound; or else how far off it is, unless it has a floor."""
    last = curve[-1]
    where = _range_where(attains_bound, curve, x)
    if not data_unknown(last):
        bound = Bound.IDEAL if last.mismatched else Bound.OWN
    elif place(last, x) not in where.points and falls_with_snr(last):
        # An estimator that decides the data correctly does better than the unknown-data bound.
        bound = Bound.KNOWN_DATA
        where = _range_where(falls_with_snr, curve, x)
    else:
        bound = Bound.UNKNOWN_DATA

    judged = [row for row in curve if can_be_judged(row) and row.trials >= MIN_TRIALS_FOR_AGREEMENT]
    if where.points:
        yield _finding(key, Kind.ON_BOUND, bound=bound, where=where, routine=True)
    elif not judged:
        samples = "trials" if last.trials < MIN_TRIALS_FOR_AGREEMENT else "detections"
        yield _finding(key, Kind.TOO_FEW_FOR_BOUND, samples=samples, routine=True)
    elif not _has_floor(curve, x):
        best = judged[-1] if x in SNRS else min(judged, key=lambda row: abs((ratio_to_bound(row) or inf) - 1))
        yield _off_bound(key, best, bound, where.at([place(best, x)]))


def _off_bound(key: Key, row: Row, bound: Bound, where: AxisRange) -> Finding:
    """Return the reason why the estimator is not on its bound in this `row`."""
    if row.rmse == inf:
        return _finding(key, Kind.NO_FINITE_ESTIMATE, where=where)
    if mostly_outliers(row):
        return _finding(key, Kind.MOSTLY_OUTLIERS, rate=Amount([row.outlier_rate or 0]), where=where)
    if _often_on_edge(row):
        return _finding(key, Kind.ON_EDGE, where=where)
    ratio = ratio_to_bound(row)
    if ratio is None:
        return _finding(key, Kind.NO_BOUND, routine=True)
    return _finding(key, Kind.OFF_BOUND, bound=bound, ratio=Amount([ratio]), where=where)


def _has_floor(curve: Sequence[Row], x: str) -> bool:
    """Return whether the RMSE ends by falling, in dB, less than a third as fast as the noise."""
    last = curve[-1]
    lower_snrs = [row for row in curve if row.snr_db <= last.snr_db - _FLOOR_SPAN_DB]
    if x not in SNRS or not lower_snrs or not can_be_judged(last) or mostly_outliers(last):
        return False
    before = lower_snrs[-1]
    if scored_trials(before) < MIN_TRIALS_FOR_DIFFERENCE:
        return False
    if not (before.rmse and last.rmse and last.rmse_low and max(before.rmse, last.rmse) < inf):
        return False

    # Testing the lower end of the interval keeps chance from making a floor.
    allowed_change_db = (before.snr_db - last.snr_db) / 3
    is_level = last.rmse_low >= before.rmse * 10 ** (allowed_change_db / 20)
    # The error of a guess is level too. So a curve that never fell must lie further above its bound.
    fell_earlier = any(1.5 * last.rmse < (row.rmse or 0) for row in curve)
    min_ratio = 2 if fell_earlier else 5
    return is_level and (_ratio_to_known_data_bound(last) or 0) >= min_ratio


def floor(key: Key, curve: Sequence[Row], x: str) -> Iterator[Finding]:
    """Find the level at which the RMSE stops falling as the SNR rises."""
    if not _has_floor(curve, x):
        return
    last = curve[-1]
    measure = physical_measure(last)
    level = Amount([(last.rmse or 0) * measure.factor(last)], measure)
    clauses = [clause(Kind.FLOOR, estimator=key.estimator, parameter=measure.title, level=level)]
    if attains_bound(last):
        clauses.append(clause(Kind.BOUND_HAS_FLOOR))
    yield Finding(key.without("estimator"), tuple(clauses))


def wrong_model(key: Key, curve: Sequence[Row], x: str) -> Iterator[Finding]:
    """Find the bias that a wrong model causes, and the SNR from which it exceeds the error due to noise."""
    measure = physical_measure(curve[0])
    biases = []
    crossover_snrs_db = []
    for row in curve:
        if not row.error_floor:
            continue
        noise_variance = (row.misspecified_rmse or 0) ** 2 - row.error_floor**2
        if not 0 < noise_variance < inf:
            continue
        crossover_snr_db = row.snr_db + 10 * log10(noise_variance / row.error_floor**2)
        if crossover_snr_db < _NEGLIGIBLE_BIAS_SNR_DB:
            biases.append(row.error_floor * measure.factor(row))
            crossover_snrs_db.append(crossover_snr_db)
            if x in SNRS:  # the other SNRs have the same model, so one row is enough
                break
    if biases:
        yield _finding(key, Kind.MODEL_FLOOR, level=Amount(biases, measure), snr_db=Amount(crossover_snrs_db))


def detections(key: Key, curve: Sequence[Row], x: str) -> Iterator[Finding]:
    """Find where the detector is reliable, or else its highest detection rate."""
    where = _range_where(lambda row: (row.detection_rate or 0) >= _RELIABLE_DETECTION, curve, x)
    if curve[0].trials < MIN_TRIALS_FOR_AGREEMENT:
        yield _finding(key, Kind.TOO_FEW_FOR_DETECTION, routine=True)
    elif where.points:
        yield _finding(key, Kind.DETECTS, rate=_RELIABLE_DETECTION, where=where, routine=True)
    else:
        highest_rate = max(row.detection_rate or 0 for row in curve)
        yield _finding(key, Kind.DETECTS_AT_BEST, rate=Amount([highest_rate]))


def false_alarms(key: Key, curve: Sequence[Row], x: str) -> Iterator[Finding]:
    """Find the false-alarm rates along the curve, and the upper ends of their intervals."""
    rates = Amount(row.false_alarm_rate or 0 for row in curve)
    limits = Amount(row.false_alarm_high or 0 for row in curve)
    yield _finding(key, Kind.FALSE_ALARMS, rate=rates, limit=limits, routine=True)
