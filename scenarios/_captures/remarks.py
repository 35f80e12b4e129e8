"""The warnings of a search through a capture.

During the search, doubtful matches and missing samples are only counted, so memory use stays bounded. At the
end, `Remarks.warn` turns the counts into one warning of each kind.
"""

import warnings

import attrs
import numpy as np

from estimators import AmbiguityWarning
from estimators._core import Match
from scenarios._captures.capture import Capture, dropouts_of
from waveforms._core import Array, quantity

_MAX_LISTED = 5  # the gaps that one warning lists

# The text for each kind of doubt. Those for a match's flaw continue the sentence of _LEFT_OUT.
_LEFT_OUT = "Left out {count} further matches (correlation {span}; the best at sample {start:.1f}) that "
_TEXTS = {
    "past range": "lie past the Doppler range, the best at {doppler}; pass {wider}.",
    "cut off": "an end of the capture cuts off; record for longer, or use part of the reference.",
    "clock": "slip along the reference, as when the capture's sample clock is about {clock}; resample the "
    "capture, or use a shorter part of the reference. {lower} lists them as they are.",
    "phase": "do not keep their phase along the reference, as when the frequency drifts; use a shorter part "
    "of the reference. {lower} lists them as they are.",
    "partial": "fit only part of the reference: a signal that repeats some of it, or one that fades, loses "
    "samples or has a clock error. {lower} lists them.",
    "paths": "are spread over so many paths that none has half the power; {lower} lists the strongest path "
    "of each.",
    "beyond": "In {count} of the matches, a place past the Doppler range fits better, so they are marked as "
    "not converged: the one at sample {start:.2f} and {doppler} is more likely at {rival}; pass {wider}.",
    "rival": "In {count} of the matches, a rival fits about as well, given the noise: the one at sample "
    "{start:.2f} and {doppler} could be at {rival}. Unless that is a second path, rule it out with a "
    "smaller --max-doppler (max_doppler= in Python), or use a longer reference.",
    "drift": "In {count} of the matches, the delay slips along the reference, as when the capture's sample "
    "clock is about {clock}. The reported delay then holds for the middle of the reference, and differs by "
    "{slip:.2g} samples from that at its start. The error bar does not include this; resample the capture, "
    "or use a shorter part of the reference.",
}


@attrs.define
class _Doubt:
    """The matches that raised one kind of doubt.

    Attributes
    ----------
    best : Match
        The one with the highest correlation.
    lowest_correlation : float
        The lowest of their correlations.
    count : int
        Their number.
    largest_doppler : float
        The largest Doppler magnitude among them, in hertz. A match with a rival counts at its rival's.
    """

    best: Match
    lowest_correlation: float = 1
    count: int = 0
    largest_doppler: float = 0

    def add(self, match: Match) -> None:
        if match.correlation > self.best.correlation:
            self.best = match
        self.lowest_correlation = min(self.lowest_correlation, match.correlation)
        self.count += 1
        self.largest_doppler = max(self.largest_doppler, abs((match.alternative or match.place).doppler))


@attrs.define
class _Gaps:
    """The runs of NaN among the `n_samples` of a capture. `spans` has the first few, as (first, last)."""

    n_samples: int
    spans: list[tuple[int, int]] = attrs.Factory(list)
    count: int = 0
    n_missing: int = 0
    _n_seen: int = 0
    _last_missing: int = -2  # not −1, so that a NaN at sample 0 starts a gap

    def note(self, start: int, samples: Array) -> None:
        """Count the NaNs among `samples`, which begin at `start`, that no earlier call has covered."""
        first = max(start, self._n_seen)
        stop = min(start + len(samples), self.n_samples)
        unseen = samples[first - start : max(stop, first) - start]
        missing = first + np.flatnonzero(np.isnan(unseen))
        self._n_seen = max(self._n_seen, stop)
        if not len(missing):
            return
        gap_starts = np.flatnonzero(np.diff(missing, prepend=self._last_missing) > 1)  # indices of `missing`
        # The sample before each new gap's start ends the gap before it, which may be from an earlier call.
        continued_last, *lasts = missing[np.append(gap_starts, len(missing)) - 1].tolist()
        continues_gap = missing[0] == self._last_missing + 1
        if continues_gap and len(self.spans) == self.count:
            self.spans[-1] = (self.spans[-1][0], continued_last)
        firsts = missing[gap_starts[: _MAX_LISTED - len(self.spans)]].tolist()
        self.spans.extend(zip(firsts, lasts, strict=False))
        self.count += len(gap_starts)
        self.n_missing += len(missing)
        self._last_missing = int(missing[-1])


class Remarks:
    """The doubts and gaps met in a search of `capture`, for a reference of `length` samples."""

    def __init__(self, capture: Capture, length: int) -> None:
        self.capture = capture
        self.length = length
        self.doubts: dict[str, _Doubt] = {}
        self.gaps = _Gaps(capture.n_samples)

    def note(self, match: Match, max_doppler: float) -> None:
        """Count `match` under each doubt that it raises."""
        for kind in _kinds_of_doubt(match, max_doppler):
            self.doubts.setdefault(kind, _Doubt(match)).add(match)

    def warn(self, found_any: bool, reference_like_dc: bool) -> None:
        """Give one warning of each kind.

        `reference_like_dc` says that a DC offset was removed which cannot be told from the reference.
        """
        name = self.capture.name
        if self.gaps.n_missing == self.capture.n_samples:
            raise ValueError(f"{name}: every sample is NaN or infinite; check the file's format.")
        for kind, doubt in self.doubts.items():
            # The ends of a capture always cut a train of signals, which matters only if none is whole.
            if kind == "cut off" and found_any:
                continue
            category = AmbiguityWarning if kind in ("rival", "beyond") else UserWarning
            warnings.warn(self._describe(kind, doubt), category, stacklevel=3)
        if self.gaps.n_missing:
            spans = [f"{first} to {last}" if last > first else str(first) for first, last in self.gaps.spans]
            warnings.warn(
                f"{name}: {self.gaps.n_missing} samples are NaN or infinite, at "
                f"{_listed(spans, self.gaps.count)}. The search skipped them; if they are not expected, "
                "check the file's format.",
                stacklevel=3,
            )
        if reference_like_dc:
            warnings.warn(
                f"The constant level in most of {name} was removed as a DC offset, but the reference is "
                "nearly constant too. If it fills half of the capture or more, it is missed, or the gaps are "
                "mistaken for it. In that case, record more of the silence around it.",
                stacklevel=3,
            )
        dropouts = dropouts_of(self.capture)
        if dropouts:
            spans = [f"{dropout.lost} before sample {dropout.before}" for dropout in dropouts[:_MAX_LISTED]]
            warnings.warn(
                f"{name}: its metadata says that samples were dropped: {_listed(spans, len(dropouts))}. "
                "Delays include the time lost, and a match across such a gap is marked as not converged.",
                stacklevel=3,
            )

    def _describe(self, kind: str, doubt: _Doubt) -> str:
        """Fill in the text for one kind of doubt."""
        best = doubt.best
        rival = best.alternative or best.place
        template = _LEFT_OUT + _TEXTS[kind] if best.flaw else _TEXTS[kind]
        correlations = f"{doubt.lowest_correlation:.2f}"
        if doubt.count > 1:
            correlations += f" to {best.correlation:.2f}"
        # The suggested settings have margins of 5% and 15%, so that they admit all of these matches.
        threshold = max(int(95 * doubt.lowest_correlation), 1) / 100
        max_doppler = _rounded(1.15 * doubt.largest_doppler, digits=2)
        clock_error_ppm = _rounded(abs(best.drift) * 1e6, digits=3)
        return template.format(
            count=doubt.count,
            span=correlations,
            start=best.place.start,
            doppler=quantity(best.place.doppler, "Hz", 4),
            rival=f"sample {rival.start:.2f} and {quantity(rival.doppler, 'Hz', 4)}",
            lower=f"--threshold {threshold} (threshold= in Python)",
            wider=f"--max-doppler {max_doppler:.9g} (max_doppler= in Python)",
            clock=f"{clock_error_ppm:g} ppm {'fast' if best.drift > 0 else 'slow'}",
            slip=abs(best.drift) * self.length / 2,
        )


def _kinds_of_doubt(match: Match, max_doppler: float) -> list[str]:
    """List the keys of `_TEXTS` that apply to `match`, in a search of ± `max_doppler` hertz."""
    if match.flaw:
        return [match.flaw]
    kinds = []
    if match.drift:
        kinds.append("drift")
    rival = match.alternative
    if rival is None:
        return kinds
    is_inside_range = abs(match.place.doppler) < max_doppler * (1 - 1e-6)
    has_other_delay = abs(rival.start - match.place.start) > 1
    if abs(rival.doppler) <= max_doppler:
        kinds.append("rival")
    elif is_inside_range or has_other_delay:
        # Otherwise the match is its rival's own peak, stopped at the edge, and `converged` says so already.
        kinds.append("beyond")
    return kinds


def _rounded(value: float, digits: int) -> float:
    """Round `value` to so many significant digits."""
    return float(f"{value:.{digits}g}")


def _listed(spans: list[str], count: int) -> str:
    """Join the first few of `count` places, and say how many more there are."""
    text = ", ".join(spans)
    if count > len(spans):
        text += f" and {count - len(spans)} more places"
    return text
