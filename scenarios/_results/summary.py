"""The conclusion of a study, in a few lines."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from math import inf

from scenarios._files import printable
from scenarios._results import efficiency
from scenarios._results.contests import DETECTION, Judge, contests
from scenarios._results.curves import SNRS, Curves, Key, abscissa, curves, first_of, place
from scenarios._results.findings import Finding, listing, sentences
from scenarios._results.measures import physical_measure
from scenarios._results.row import Row

MOST_NOTES = 8


def summary(rows: Sequence[Row], notes: Sequence[str]) -> str:
    """See `Results.summary`."""
    x = abscissa(rows)
    found = curves(rows, x)
    detectors = {key: curve for key, curve in found.items() if curve[0].false_alarm_rate is not None}
    hits = {
        key._replace(parameter=DETECTION): curve
        for key, curve in first_of(detectors, "parameter").items()
        if curve[0].target is not None
    }
    alarms = {
        key._replace(parameter="false alarms", target=""): curve
        for key, curve in first_of(detectors, "parameter", "target").items()
    }
    # A parameter without a bound is known, and one whose bound is infinite cannot be measured.
    errors = {key: curve for key, curve in found.items() if any(row.frame_crb for row in curve)}
    blind = [key for key, curve in errors.items() if all(inf in _bounds(row) for row in curve)]
    names = {row.parameter: physical_measure(row).name for row in rows}

    def lines(findings: Iterable[Finding], keys: Iterable[Key], without: str) -> list[str]:
        def titled(key: Key) -> Key:
            return key._replace(parameter=names.get(key.parameter, key.parameter).replace("dopp", "Dopp"))

        whole = [titled(key.without(without)) for key in keys]
        return sentences([each._replace(about=titled(each.about)) for each in findings], whole)

    measured = {key: curve for key, curve in errors.items() if key not in blind}
    infinite = [Finding(key._replace(estimator=""), ("the bound is infinite",), True) for key in blind]
    floors = [each for item in measured.items() if x in SNRS for each in efficiency.floor(*item)]
    text = [
        *lines(_verdicts(measured | hits, x), [*errors, *hits], "link"),
        *_uncompared(found),
        *lines(infinite, errors, "estimator"),
        *lines((efficiency.on_bound(*item, x) for item in measured.items()), errors, "estimator"),
        *lines(floors, errors, "estimator"),
        *lines((efficiency.detections(*item, x) for item in hits.items()), hits, "estimator"),
        *lines((efficiency.false_alarms(*item) for item in alarms.items()), alarms, "estimator"),
    ]
    text = text or ["Nothing was measured: the study has no unknown target, and no detector."]
    return "\n".join([*text, *(f"Note: {printable(note)}" for note in _few(notes))])


def _bounds(row: Row) -> tuple[float | None, ...]:
    return row.frame_crb, row.unknown_data_crb


def _verdicts(found: Curves, x: str) -> list[Finding]:
    every = contests(found, x)
    judge = Judge(every, x, sorted({place(row, x) for curve in found.values() for row in curve}))
    return [finding for key, links in every.items() for finding in judge.findings(key, links)]


def _uncompared(found: Curves) -> list[str]:
    """Why a study of several links has no verdict on them."""
    links = {(key.link, key.channel) for key in found}
    alone = len({key._replace(link="") for key in found}) == len(found)
    return ["No two links share a channel and an estimator, so none are compared."] * (
        len(links) > 1 and alone
    )


def _few(notes: Sequence[str]) -> Sequence[str]:
    """The notes; if they are many, each text once, after all the links that it is about."""
    if len(notes) <= MOST_NOTES:
        return notes
    titles = defaultdict[str, list[str]](list)
    for note in notes:
        title, colon, text = note.partition(": ")
        titles[colon + text].append(title)
    merged = [listing(each) + text for text, each in titles.items()]
    more = len(merged) - MOST_NOTES
    return merged[:MOST_NOTES] + [f"{more} more are in the results' notes and in results.json."] * (more > 0)
