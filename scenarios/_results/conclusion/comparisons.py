"""Find which link is better, where, and by how much.

Links are compared in pairs at every point of the axis, with the t-test in `scores`. A study makes many such
tests, so they share one probability of a false win equally (the Bonferroni correction).
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations
from math import comb, inf, log10, sqrt

import attrs

from scenarios._results.conclusion.efficiency import (
    MIN_TRIALS_FOR_AGREEMENT,
    attains_bound,
    bound_of,
    falls_with_snr,
)
from scenarios._results.conclusion.findings import Amount, AxisRange, Clause, Finding, Kind, LinkNames, clause
from scenarios._results.conclusion.scores import (
    Pair,
    Statistic,
    misses,
    squared_error,
    tied_points,
    wrong_bits,
)
from scenarios._results.curves import BIT_ERRORS, DETECTION, SNRS, Curves, Key, place

_FALSE_WIN_PROBABILITY = 0.01  # for all the tests of one summary together

# Intervals that overlap show a tie only if they are narrow. Wider ones mean that there were too few trials.
_MAX_TIE_WIDTH_DB = 3.0  # a factor of 2 in the mean squared error
_MAX_RELATIVE_TIE_WIDTH = 0.5  # for bit error rates

_NOTABLE_GAP_DB = 1.0  # bounds that are closer than this are not said to differ
_SMALLEST_SHOWN_GAP_DB = 0.1  # a smaller gap would be printed as 0.0 dB
_RATE_STATISTICS = {DETECTION: misses, BIT_ERRORS: wrong_bits}

Points = tuple[float, ...]


def compare_links(curves: Curves, x: str) -> Iterator[Finding]:
    """Yield the findings on each set of `curves` that differ only in their link."""
    rivals = defaultdict[Key, dict[str, dict[float, Statistic]]](dict)
    for key, curve in curves.items():
        statistic_of = _RATE_STATISTICS.get(key.parameter, squared_error)
        statistics = [statistic_of(row) for row in curve]
        rivals[key.without("link")][key.link] = {place(score.row, x): score for score in statistics if score}

    n_tests = 0
    for links in rivals.values():
        n_points = max(len(statistics) for statistics in links.values())
        n_tests += comb(len(links), 2) * n_points
    significance = _FALSE_WIN_PROBABILITY / max(n_tests, 1)

    for key, links in rivals.items():
        if len(links) > 1:
            grid = sorted({place(row, x) for link in links for row in curves[key._replace(link=link)]})
            yield from _LinkComparison(key, links, AxisRange(x, tuple(grid)), significance).findings()


@attrs.frozen
class _LinkComparison:
    """The comparison of some `links`, each given as its statistics by point, along one `axis`."""

    key: Key
    links: Mapping[str, Mapping[float, Statistic]]
    axis: AxisRange
    significance: float

    def pair(self, one: str, other: str) -> Pair:
        """Return the statistics of two links."""
        return Pair(self.links[one], self.links[other])

    def wins(self, one: str, other: str) -> Points:
        """Return the points at which the link `one` is better than the link `other`."""
        return tuple(self.pair(one, other).wins(self.significance))

    def findings(self) -> Iterator[Finding]:
        """Compare the best link with each of the others, or all links at once if none wins anywhere."""
        name_pairs = list(combinations(self.links, 2))
        if not any(self.wins(one, other) or self.wins(other, one) for one, other in name_pairs):
            pairs = [self.pair(one, other) for one, other in name_pairs]
            yield self._without_winner(LinkNames(tuple(self.links)), pairs)
            return

        # Links that lose and win at the same points share a finding.
        best = self._best_link()
        by_outcome = defaultdict[tuple[Points, Points], list[str]](list)
        for name in self.links:
            if name != best:
                by_outcome[self.wins(best, name), self.wins(name, best)].append(name)
        for (ahead, behind), names in by_outcome.items():
            pairs = [self.pair(best, name) for name in names]
            if ahead or behind:
                yield self._with_winner(best, tuple(names), pairs, ahead, behind)
            else:
                yield self._without_winner(LinkNames(tuple(names), reference=best), pairs)

    def _best_link(self) -> str:
        """Return the first link that no other beats at the last point."""
        last_point = max(point for statistics in self.links.values() for point in statistics)
        finishers = [name for name, statistics in self.links.items() if last_point in statistics]
        return next(
            name for name in finishers if not any(last_point in self.wins(rival, name) for rival in finishers)
        )

    def _with_winner(
        self, best: str, rivals: tuple[str, ...], pairs: list[Pair], ahead: Points, behind: Points
    ) -> Finding:
        """Report the points at which the `best` link is `ahead` of its `rivals`, and `behind` them."""
        best_wins = self._win((best,), rivals, ahead, pairs)
        rivals_win = self._win(rivals, (best,), behind, [pair.swapped() for pair in pairs])
        if ahead and behind:
            first, second = (best_wins, rivals_win) if ahead < behind else (rivals_win, best_wins)
            clauses = [clause(Kind.CURVES_CROSS), *first, clause(Kind.SEPARATOR), *second]
        else:
            clauses = best_wins or rivals_win
        later_ties = [point for point in tied_points(pairs) if point > max(ahead + behind)]
        if later_ties:
            clauses.append(clause(Kind.NO_DIFFERENCE, where=self.axis.at(later_ties)))
        return Finding(self.key, tuple(clauses))

    def _win(
        self, winners: tuple[str, ...], losers: tuple[str, ...], points: Points, pairs: list[Pair]
    ) -> list[Clause]:
        """State that the `winners` are better at `points`, and by how much. Pairs list the winner first."""
        if not points:
            return []
        kind = Kind.SEVERAL_BETTER if len(winners) > 1 else Kind.BETTER
        claim = clause(kind, winners=LinkNames(winners), losers=LinkNames(losers), where=self.axis.at(points))
        if self.key.parameter == DETECTION:
            return [claim, *self._detection_margin(points, pairs)]
        if self.key.parameter == BIT_ERRORS:
            return [claim, *self._bit_error_margin(points, pairs)]
        return [claim, *self._rmse_margin(points, pairs)]

    def _rmse_margin(self, points: Points, pairs: list[Pair]) -> list[Clause]:
        """Give the margin at the last of `points`, in dB of SNR if the curves allow that."""
        point = points[-1]
        mse_ratios = [loser[point].mean / winner[point].mean for winner, loser in pairs]
        where = self._point_among(point, points)
        if all(falls_with_snr(link[point].row) for pair in pairs for link in pair):
            gains_db = Amount(10 * log10(ratio) for ratio in mse_ratios)
            widths_db = Amount(pair.width_db(point) for pair in pairs)
            return [clause(Kind.SNR_GAIN, gain_db=gains_db, width_db=widths_db), *where]
        rmse_ratios = Amount(sqrt(ratio) for ratio in mse_ratios)
        gain = self._equivalent_snr(Kind.EQUIVALENT_SNR, [pair.lead(point) for pair in pairs])
        return [clause(Kind.RMSE_RATIO, ratio=rmse_ratios), *where, *gain]

    def _detection_margin(self, points: Points, pairs: list[Pair]) -> list[Clause]:
        """Give the detection rates at the point where they differ most."""

        def total_difference(point: float) -> float:
            return sum(loser[point].mean - winner[point].mean for winner, loser in pairs)

        point = max(points, key=total_difference)
        better = Amount(1 - winner[point].mean for winner, _ in pairs)
        worse = Amount(1 - loser[point].mean for _, loser in pairs)
        gain = self._equivalent_snr(Kind.EQUIVALENT_SNR_AT_HALF, [pair.lead_at_half() for pair in pairs])
        return [
            clause(Kind.DETECTION_RATES, better=better, worse=worse),
            *self._point_among(point, points),
            *gain,
        ]

    def _bit_error_margin(self, points: Points, pairs: list[Pair]) -> list[Clause]:
        """Give the bit error rates at the last of `points`."""
        point = points[-1]
        better = Amount(winner[point].mean for winner, _ in pairs)
        worse = Amount(loser[point].mean for _, loser in pairs)
        return [clause(Kind.BIT_ERROR_RATES, better=better, worse=worse), *self._point_among(point, points)]

    def _point_among(self, point: float, points: Points) -> list[Clause]:
        """Name the `point` at which a margin was measured, unless it is the only one of `points`."""
        if len(points) == 1:
            return []
        return [clause(Kind.WHERE, where=self.axis.at([point]))]

    def _equivalent_snr(self, kind: Kind, leads: Sequence[float]) -> list[Clause]:
        """Give the winners' `leads` along the axis, if that is the SNR and all of them could be measured."""
        if self.axis.x in SNRS and all(0 < lead < inf for lead in leads):
            return [clause(kind, gain_db=Amount(leads))]
        return []

    def _without_winner(self, links: LinkNames, pairs: list[Pair]) -> Finding:
        """Report a tie if all the intervals overlap and are narrow, or else why there is no verdict."""
        if not any(pair.comparable_points() for pair in pairs):
            clauses = [clause(Kind.TOO_SELDOM_FOUND, links=links)]
        elif self.key.parameter == BIT_ERRORS:
            clauses = self._bit_error_tie(links, pairs)
        elif self.key.parameter == DETECTION:
            clauses = self._detection_tie(links, pairs)
        else:
            clauses = self._rmse_tie(links, pairs)
        return Finding(self.key, tuple(clauses), routine=True)

    def _tie(
        self, kind: Kind, links: LinkNames, widths: Sequence[float], points: Sequence[float]
    ) -> list[Clause]:
        """State a tie at some `points`, with the half-widths of the intervals."""
        clauses = [clause(kind, links=links, width=Amount(widths))]
        if len(points) < len(self.axis.grid):
            clauses.append(clause(Kind.WHERE, where=self.axis.at(points)))
        return clauses

    def _bit_error_tie(self, links: LinkNames, pairs: list[Pair]) -> list[Clause]:
        """Judge a tie by the relative width of the intervals, since bit error rates span decades."""
        narrow_widths = {}
        for point in tied_points(pairs):
            # A rate of zero gets a huge relative width.
            width = max(pair.width(point) / (pair.one[point].mean or 1e-300) for pair in pairs)
            if width <= _MAX_RELATIVE_TIE_WIDTH:
                narrow_widths[point] = width
        if not narrow_widths:
            return [clause(Kind.TOO_FEW_TO_COMPARE, links=links)]
        return self._tie(Kind.TIE_IN_PERCENT, links, list(narrow_widths.values()), list(narrow_widths))

    def _detection_tie(self, links: LinkNames, pairs: list[Pair]) -> list[Clause]:
        """Judge a tie of detection rates by the number of trials."""
        points = tied_points(pairs)
        if not any(pairs[0].trials(point) >= MIN_TRIALS_FOR_AGREEMENT for point in points):
            return [clause(Kind.TOO_FEW_TO_COMPARE, links=links)]
        widths = [100 * pair.width(point) for pair in pairs for point in points]
        return self._tie(Kind.TIE_IN_POINTS, links, widths, points)

    def _rmse_tie(self, links: LinkNames, pairs: list[Pair]) -> list[Clause]:
        """Judge a tie at the point with the narrowest intervals, and add whether the bounds differ."""
        points = tied_points(pairs)
        widths_db = [max(pair.width_db(point) for pair in pairs) for point in points]
        narrowest_db = min(widths_db, default=inf)
        if narrowest_db <= _MAX_TIE_WIDTH_DB:
            clauses = self._tie(Kind.TIE_IN_DB, links, [narrowest_db], points)
            gaps_db = [pair.bound_gap_db(point) for pair in pairs for point in points]
        elif _mean_bound_diverges(pairs):
            return self._comparison_of_bounds(links, pairs)
        else:
            clauses = [clause(Kind.TOO_FEW_TO_COMPARE, links=links)]
            gaps_db = [pair.bound_gap_db(point) for pair in pairs for point in pair.comparable_points()]
        if max(gaps_db) >= _NOTABLE_GAP_DB:
            clauses.append(clause(Kind.BOUNDS_DIFFER, gap_db=Amount(gaps_db)))
        return clauses

    def _comparison_of_bounds(self, links: LinkNames, pairs: list[Pair]) -> list[Clause]:
        """Compare the bounds in place of mean squared errors that diverge, which no number of trials settles.

        The links share their scenes. So links that attain the bound of each trial compare as their bounds do.
        """
        compared = [link for pair in pairs for link in pair]

        def all_attain_bound(point: float) -> bool:
            return all(point in link and attains_bound(link[point].row) for link in compared)

        points = list(filter(all_attain_bound, compared[0]))
        if not points:
            return [clause(Kind.HEAVY_TAILS, links=links)]
        point = points[-1]
        on_bounds = clause(Kind.HEAVY_TAILS_ON_BOUNDS, links=links, where=self.axis.at([point]))
        gaps_db = [pair.bound_gap_db(point) for pair in pairs]
        if max(gaps_db) < _NOTABLE_GAP_DB:
            return [on_bounds, clause(Kind.BOUNDS_TIE, gap_db=Amount([*gaps_db, _SMALLEST_SHOWN_GAP_DB]))]
        names = links.names if links.reference is None else (links.reference, *links.names)
        lowest = min(names, key=lambda name: bound_of(self.links[name][point].row) or inf)
        return [on_bounds, clause(Kind.LOWEST_BOUND, link=lowest, gap_db=Amount(gaps_db))]


def _mean_bound_diverges(pairs: Sequence[Pair]) -> bool:
    """Return whether the CRB averaged over the scenes is infinite everywhere, as it is under Swerling 1."""
    links = [link for pair in pairs for link in pair]
    return all(score.row.averaged_crb == inf for link in links for score in link.values())
