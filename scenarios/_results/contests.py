"""Which link is better, by how much, and whether chance could explain it."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations, pairwise
from math import comb, inf, log, log10, sqrt
from typing import NamedTuple

from scipy.special import stdtrit

from scenarios._results.curves import SNRS, Curves, Key, place
from scenarios._results.efficiency import FEWEST_TRIALS, counted, lost, obeys_snr
from scenarios._results.findings import Figure, Finding, Span, listing
from scenarios._results.row import Row

CHANCE = 0.05  # of any false win in one summary
LEAST_DB = 0.1  # a smaller difference is no win, however certain
WIDEST_TIE_DB = 3.0
DETECTION = "detection"


class Score(NamedTuple):
    """A mean over `count` trials, of which less is better: a squared error, or a miss."""

    mean: float
    error: float
    low: float
    high: float
    count: int
    row: Row


Scores = Mapping[float, Score]
Contest = Mapping[str, Scores]


def contests(found: Curves, x: str) -> dict[Key, Contest]:
    """The links that differ in nothing else, with their scores along `x`."""
    gathered = defaultdict[Key, dict[str, Scores]](dict)
    for key, curve in found.items():
        scores = map(_misses if key.parameter == DETECTION else _squared_error, curve)
        gathered[key._replace(link="")][key.link] = {place(each.row, x): each for each in scores if each}
    return {key: links for key, links in gathered.items() if len(links) > 1}


def _squared_error(row: Row) -> Score | None:
    if not (row.rmse and row.rmse < inf and row.rmse_high) or (row.detection_rate or 1) < 0.9:
        return None
    count, mean, low = counted(row), row.rmse**2, (row.rmse_low or 0) ** 2
    spread = 2 * log(row.rmse_high / row.rmse) / stdtrit(count - 1, 0.975) if count > 1 else inf
    return Score(mean, mean * spread, low, row.rmse_high**2, count, row)


def _misses(row: Row) -> Score:
    rate, low, high = row.detection_rate or 0, row.detection_low or 0, row.detection_high or 1
    return Score(1 - rate, sqrt(rate * (1 - rate) / row.trials), 1 - high, 1 - low, row.trials, row)


class Judge:
    """Welch's test on the means, with `CHANCE` shared among all the comparisons of a summary.

    It is not taken on a log scale, where one outlier that one link drew and the other did not would win.
    """

    def __init__(self, every: Mapping[Key, Contest], x: str, grid: Sequence[float]) -> None:
        tests = sum(comb(len(links), 2) * max(map(len, links.values())) for links in every.values())
        self.x, self.grid, self.level = x, tuple(grid), 1 - CHANCE / 2 / max(tests, 1)

    def span(self, points: Sequence[float]) -> Span:
        return Span(self.x, self.grid, frozenset(points))

    def wins(self, one: Scores, other: Scores) -> list[float]:
        """The points at which `one` is better beyond doubt."""
        return [at for at in _shared(one, other) if self._beats(one[at], other[at])]

    def _beats(self, one: Score, other: Score) -> bool:
        count = min(one.count, other.count)
        if count < FEWEST_TRIALS or other.mean <= one.mean * 10 ** (LEAST_DB / 10):
            return False
        return bool(other.mean - one.mean > stdtrit(count - 1, self.level) * _joint(one, other))

    def findings(self, key: Key, links: Contest) -> Iterator[Finding]:
        """How the first link that none beats at the last point fares against each of the others."""
        pairs = list(combinations(links.values(), 2))
        if not any(self.wins(a, b) or self.wins(b, a) for a, b in pairs):
            yield self._even(key, listing(links), pairs)
            return
        last = max(max(scores, default=-inf) for scores in links.values())
        best = min(
            links,
            key=lambda name: (
                last not in links[name]
                or any(last in self.wins(each, links[name]) for each in links.values())
            ),
        )
        verdicts = defaultdict[tuple[tuple[float, ...], ...], list[str]](list)
        for name in (name for name in links if name != best):
            won, beaten = self.wins(links[best], links[name]), self.wins(links[name], links[best])
            verdicts[tuple(won), tuple(beaten)].append(name)
        for (ahead, behind), names in verdicts.items():
            yield from self._verdict(key, links, best, names, ahead, behind)

    def _verdict(
        self,
        key: Key,
        links: Contest,
        best: str,
        names: list[str],
        ahead: Sequence[float],
        behind: Sequence[float],
    ) -> Iterator[Finding]:
        rivals, pairs = listing(names), [(links[best], links[name]) for name in names]
        if not ahead and not behind:
            yield self._even(key, f"{best} and {'each of ' * (len(names) > 1)}{rivals}", pairs)
            return
        sides = [(best, rivals, ahead, pairs), (rivals, best, behind, [pair[::-1] for pair in pairs])]
        parts: list[str | Span | Figure] = ["the curves cross. " * bool(ahead and behind)]
        for winner, loser, points, ordered in sorted((s for s in sides if s[2]), key=lambda side: side[2]):
            plural = winner is rivals and len(names) > 1
            parts += ["; " * (len(parts) > 1), f"{winner} {'are' if plural else 'is'} better than {loser} "]
            parts += [self.span(points), *self._margin(key, points, ordered)]
        later = [at for at in self._tied(pairs) if at > max(*ahead, *behind, -inf)]
        yield Finding(key, (*parts, *(["; no difference shows ", self.span(later)] if later else [])))

    def _tied(self, pairs: list[tuple[Scores, Scores]]) -> list[float]:
        """The last run of points at which the intervals of every pair overlap."""
        tied: list[float] = []
        for at in self.grid:
            if all(at in a and at in b for a, b in pairs):
                tied = [*tied, at] if all(_overlap(a[at], b[at]) for a, b in pairs) else []
        return tied

    def _even(self, key: Key, names: str, pairs: list[tuple[Scores, Scores]]) -> Finding:
        """A tie where the intervals of every pair overlap and are narrow, and otherwise no verdict."""
        if not any(_shared(a, b) for a, b in pairs):
            return Finding(key, (f"{names} are not compared, as they do not both find the target",), True)
        tied, rates = self._tied(pairs), key.parameter == DETECTION
        width = min((max(_width(a[at], b[at], rates) for a, b in pairs) for at in tied), default=inf)
        if width > WIDEST_TIE_DB:
            return Finding(key, (f"too few trials to tell {names} apart",), True)
        where = [" ", self.span(tied)] * (len(tied) < len(self.grid))
        size = [" (±", Figure((width,)), " dB)"] * (not rates)
        return Finding(key, (f"{names} tie within the intervals", *size, *where), True)

    def _margin(
        self, key: Key, points: Sequence[float], pairs: list[tuple[Scores, Scores]]
    ) -> list[str | Span | Figure]:
        """By how much the first of each pair wins: in dB of SNR, wherever the curves tell that."""
        rates, at = key.parameter == DETECTION, points[-1]
        if rates:
            at = max(points, key=lambda at: sum(b[at].mean - a[at].mean for a, b in pairs))
        where = [" ", self.span([at])] * (len(points) > 1)
        ratios = [10 * log10(b[at].mean / a[at].mean) for a, b in pairs if not rates]
        if not rates and all(obeys_snr(each[at].row) for pair in pairs for each in pair):
            width = max(_width(a[at], b[at], rates) for a, b in pairs)
            return [", by ", Figure(tuple(ratios)), f" ± {width:.1f} dB of SNR", *where]
        gaps = tuple(_gap(a, b, at, rates) for a, b in pairs if self.x in SNRS)
        if gaps and all(0 < gap < inf for gap in gaps):
            return [", by about ", Figure(gaps), " dB of SNR", *([" at 50% detected"] if rates else where)]
        if not rates:
            return [
                ", with an RMSE ",
                Figure(tuple(10 ** (r / 20) for r in ratios), _times),
                " times lower",
                *where,
            ]
        ours, theirs = (
            Figure(tuple(1 - pair[k][at].mean for pair in pairs), "{:.1%}".format) for k in (0, 1)
        )
        return [", with ", ours, " against ", theirs, *where]


def _times(ratio: float) -> str:
    return f"{ratio:.3g}" if ratio < 100 else f"{ratio:.0f}"


def _shared(one: Scores, other: Scores) -> list[float]:
    """The points of both, less those at which both only guess."""
    return [at for at in one if at in other and not (lost(one[at].row) and lost(other[at].row))]


def _joint(one: Score, other: Score) -> float:
    return sqrt(one.error**2 + other.error**2)


def _overlap(one: Score, other: Score) -> bool:
    return max(one.low, other.low) <= min(one.high, other.high) * 10 ** (LEAST_DB / 10)


def _width(one: Score, other: Score, rates: bool) -> float:
    """Half the 95% interval of the two RMSEs' ratio, in dB; for rates, that of normal errors."""
    count = min(one.count, other.count)
    if count < FEWEST_TRIALS:
        return inf
    spread = sqrt(4 / count if rates else (one.error / one.mean) ** 2 + (other.error / other.mean) ** 2)
    return float(10 / log(10) * stdtrit(count - 1, 0.975) * spread)


def _gap(one: Scores, other: Scores, at: float, rates: bool) -> float:
    """The SNR that `other` needs less what `one` needs: to detect half, or for the RMSE of `other` `at`."""
    if rates:
        ours, theirs = (_reaches({at: s.mean for at, s in each.items()}, 0.5) for each in (one, other))
        return theirs - ours if max(ours, theirs) < inf else inf
    return at - _reaches({s: log(each.mean) for s, each in one.items() if s <= at}, log(other[at].mean))


def _reaches(curve: Mapping[float, float], level: float) -> float:
    """Where `curve` last falls through `level`, by interpolation; infinite if it never does."""
    for (left, above), (right, below) in reversed(list(pairwise(curve.items()))):
        if above > level >= below:
            return left + (right - left) * (above - level) / (above - below)
    return inf
