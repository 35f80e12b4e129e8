"""Assemble the summary of a study: its table, its verdict and its notes."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from scenarios._files import printable
from scenarios._results.conclusion import efficiency
from scenarios._results.conclusion.comparisons import compare_links
from scenarios._results.conclusion.merging import sentences
from scenarios._results.conclusion.overview import overview
from scenarios._results.curves import (
    BIT_ERRORS,
    DETECTION,
    FALSE_ALARMS,
    Curves,
    abscissa,
    curves,
    curves_of,
)
from scenarios._results.measures import physical_measure
from scenarios._results.printing import as_text
from scenarios._results.row import Row

_MAX_NOTES = 8  # more would hide the verdict
_MIN_REPEATS = 3  # a note that so many subjects share is shown once


class _Note(NamedTuple):
    """A note's `subject`, such as a link or a setting, and its `text`. The subject may be empty."""

    subject: str
    text: str

    @classmethod
    def from_stored(cls, note: str) -> "_Note":
        """Read a note as results store it: "subject: text", or the text alone."""
        subject, _, text = note.partition(": ")
        return cls(subject, text) if text else cls("", note)

    def __str__(self) -> str:
        return f"{self.subject}: {self.text}" if self.subject else self.text


def summary(rows: Sequence[Row], notes: Sequence[str]) -> str:
    """Return the text of `Results.summary`."""
    table = overview(rows)
    if table is None:
        return verdict(rows, notes)
    return f"{as_text(table)}\n\n{verdict(rows, notes)}"


def verdict(rows: Sequence[Row], notes: Sequence[str]) -> str:
    """Return the sentences that follow the table of a summary, one per line, and then the notes."""
    x = abscissa(rows)
    all_curves = _with_rivals(curves(rows, x))
    detection = curves_of(all_curves, DETECTION)
    false_alarms = curves_of(all_curves, FALSE_ALARMS)
    bit_errors = {key: curve for key, curve in all_curves.items() if key.parameter == BIT_ERRORS}
    estimated = {
        key._replace(parameter=physical_measure(curve[0]).title): curve
        for key, curve in all_curves.items()
        if any(row.frame_crb for row in curve)  # a parameter without a bound is known, and not estimated
    }
    identifiable = {
        key: curve for key, curve in estimated.items() if not all(map(efficiency.bound_is_infinite, curve))
    }

    comparisons = list(compare_links(identifiable | detection | bit_errors, x))
    lines = sentences(comparisons, [key.without("link") for key in estimated | detection | bit_errors])
    if _has_no_rivals(all_curves):
        lines.append("No two links share an estimator and a setting, so none are compared.")

    # Each topic has a function that judges one curve, the curves to judge, and all the curves of that sort.
    topics = (
        (efficiency.infinite_bound, estimated, estimated),
        (efficiency.on_bound, identifiable, estimated),
        (efficiency.floor, identifiable, estimated),
        (efficiency.wrong_model, identifiable, estimated),
        (efficiency.detections, detection, detection),
        (efficiency.false_alarms, false_alarms, false_alarms),
    )
    for judge, judged_curves, candidates in topics:
        findings = [finding for key, curve in judged_curves.items() for finding in judge(key, curve, x)]
        lines += sentences(findings, [key.without("estimator") for key in candidates])

    if not lines and bit_errors:
        lines.append("There is only one link, so none are compared.")
    elif not lines:
        lines.append("Nothing was measured: the study has no unknown target, and no detector.")
    lines += [f"Note: {printable(note)}" for note in _brief_notes(notes)]
    return "\n".join(lines)


def _has_no_rivals(all_curves: Curves) -> bool:
    """Return whether there are several links, but no two curves that differ only in their link."""
    several_links = len({key.link for key in all_curves}) > 1
    return several_links and len({key.without("link") for key in all_curves}) == len(all_curves)


def _with_rivals(all_curves: Curves) -> Curves:
    """Make each channel a part of its link's name, if only that lets any links be compared."""
    if not _has_no_rivals(all_curves):
        return all_curves
    across_channels = {
        key._replace(link=f"{key.link} ({key.channel})", channel=""): curve
        for key, curve in all_curves.items()
    }
    return all_curves if _has_no_rivals(across_channels) else across_channels


def _brief_notes(stored_notes: Sequence[str]) -> list[str]:
    """Return the first few notes. A text that many subjects share comes once, after the first subject."""
    by_text = defaultdict[str, list[_Note]](list)
    for note in map(_Note.from_stored, stored_notes):
        by_text[note.text].append(note)

    lines: list[str] = []
    for text, notes in by_text.items():
        if len(notes) < _MIN_REPEATS:
            lines += map(str, notes)
        elif notes[0].subject:
            lines.append(f"{notes[0].subject} (and {len(notes) - 1} more): {text}")
        else:
            lines.append(text)
    if len(lines) > _MAX_NOTES:
        n_hidden = len(lines) - _MAX_NOTES
        return [*lines[:_MAX_NOTES], f"{n_hidden} more are in the results' notes and in results.json."]
    return lines
