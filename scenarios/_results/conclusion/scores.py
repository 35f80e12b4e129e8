"""Test whether one link's result is better than another's, or whether chance could explain the difference.

The test is a t-test of two means with unequal variances. It takes the degrees of freedom of the smaller
sample, which is conservative. It needs only the columns of a row, so it also works on results that were
loaded.
"""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from math import hypot, inf, log, log10, sqrt
from typing import NamedTuple

from scipy.special import stdtrit

from scenarios._results.conclusion.efficiency import (
    MIN_TRIALS_FOR_DIFFERENCE,
    bound_of,
    can_be_judged,
    mostly_outliers,
    scored_trials,
)
from scenarios._results.intervals import t_quantile
from scenarios._results.row import Row

_MIN_WINNING_RATIO = 10 ** (0.1 / 10)  # a difference under 0.1 dB is too small to matter, however certain


class Statistic(NamedTuple):
    """A `mean` over the trials of a `row`, for which lower is better. Its 95% interval is `low` to `high`."""

    mean: float
    standard_error: float
    low: float
    high: float
    trials: int
    row: Row


def squared_error(row: Row) -> Statistic | None:
    """Return the mean squared error, or None if the row's RMSE says nothing about the link."""
    if not (can_be_judged(row) and row.rmse and row.rmse < inf and row.rmse_high):
        return None
    trials = scored_trials(row)
    mse = row.rmse**2
    # This inverts `rmse_interval`.
    relative_error = 2 * log(row.rmse_high / row.rmse) / t_quantile(trials) if trials > 1 else inf
    return Statistic(mse, mse * relative_error, (row.rmse_low or 0) ** 2, row.rmse_high**2, trials, row)


def misses(row: Row) -> Statistic:
    """Return the fraction of trials without a detection."""
    rate = row.detection_rate or 0
    return Statistic(
        mean=1 - rate,
        standard_error=sqrt(rate * (1 - rate) / row.trials),
        low=1 - (row.detection_high or 1),
        high=1 - (row.detection_low or 0),
        trials=row.trials,
        row=row,
    )


def wrong_bits(row: Row) -> Statistic:
    """Return the bit error rate."""
    rate = row.bit_error_rate or 0
    low = row.bit_error_low or 0
    high = row.bit_error_high or 1
    standard_error = (high - low) / 2 / 1.96 if rate > 0 else 0.0
    return Statistic(rate, standard_error, low, high, row.trials, row)


class Pair(NamedTuple):
    """The statistics of two links, each by its point on the axis."""

    one: Mapping[float, Statistic]
    other: Mapping[float, Statistic]

    def swapped(self) -> "Pair":
        """Return the two links in the other order."""
        return Pair(self.other, self.one)

    def comparable_points(self) -> list[float]:
        """Return the points that both links have, except those at which both mostly miss the target."""
        shared = [point for point in self.one if point in self.other]
        return [point for point in shared if not all(mostly_outliers(link[point].row) for link in self)]

    def trials(self, point: float) -> int:
        """Return the smaller number of trials at a `point`."""
        return min(self.one[point].trials, self.other[point].trials)

    def wins(self, significance: float) -> list[float]:
        """Return the points at which `one` is better, by a two-sided test at this level of `significance`.

        The test is on the means themselves. On a logarithmic scale, a rare outlier that only one link
        happened to draw would decide it.
        """
        points = []
        for point in self.comparable_points():
            one = self.one[point]
            other = self.other[point]
            trials = self.trials(point)
            if trials < MIN_TRIALS_FOR_DIFFERENCE or other.mean <= one.mean * _MIN_WINNING_RATIO:
                continue
            critical_value = -stdtrit(trials - 1, significance / 2)
            if other.mean - one.mean > critical_value * hypot(one.standard_error, other.standard_error):
                points.append(point)
        return points

    def overlap(self, point: float) -> bool:
        """Return whether the two intervals overlap at a `point`, or come too close to matter."""
        one = self.one[point]
        other = self.other[point]
        return max(one.low, other.low) <= min(one.high, other.high) * _MIN_WINNING_RATIO

    def width(self, point: float) -> float:
        """Return the half-width of the 95% interval of the difference of the means."""
        return hypot(*(link[point].high - link[point].low for link in self)) / 2

    def width_db(self, point: float) -> float:
        """Return the half-width of the 95% interval of the ratio of the means, in dB."""
        if self.trials(point) < MIN_TRIALS_FOR_DIFFERENCE:
            return inf
        relative_error = hypot(*(link[point].standard_error / link[point].mean for link in self))
        return float(10 / log(10) * t_quantile(self.trials(point)) * relative_error)

    def bound_gap_db(self, point: float) -> float:
        """Return the ratio of the larger bound to the smaller in dB, or 0 if they are not known."""
        bound = bound_of(self.one[point].row)
        other_bound = bound_of(self.other[point].row)
        return abs(20 * log10(bound / other_bound)) if bound and other_bound else 0.0

    def lead(self, point: float) -> float:
        """Return how much earlier on the axis `one` falls to the mean that `other` has at a `point`.

        The result is not finite if the curve of `one` does not cross that level.
        """
        log_means = {earlier: log(score.mean) for earlier, score in self.one.items() if earlier <= point}
        return point - _crossing(log_means, log(self.other[point].mean))

    def lead_at_half(self) -> float:
        """Return how much earlier `one` falls to 0.5 than `other`; infinity if either never does."""
        crossings = []
        for link in self:
            means = {point: score.mean for point, score in link.items()}
            crossings.append(_crossing(means, 0.5))
        return crossings[1] - crossings[0] if max(crossings) < inf else inf


def tied_points(pairs: Sequence[Pair]) -> list[float]:
    """Return the final run of shared points at which the intervals of every pair overlap."""
    points: list[float] = []
    for point in pairs[0].one:
        if not all(point in pair.one and point in pair.other for pair in pairs):
            continue
        if all(pair.overlap(point) for pair in pairs):
            points.append(point)
        else:
            points = []
    return points


def _crossing(curve: Mapping[float, float], level: float) -> float:
    """Return where `curve` last falls through `level`, by linear interpolation; infinity if it never does."""
    for (left, above), (right, below) in reversed(list(pairwise(curve.items()))):
        if above > level >= below:
            return left + (right - left) * (above - level) / (above - below)
    return inf
