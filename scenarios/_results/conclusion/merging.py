"""Merge the findings that agree, so that a large study still has a short verdict.

Findings merge in up to three passes, each coarser than the last, until few enough lines remain. The first
pass merges only findings that would read the same. The second merges those of one kind, parameter, channel
and estimator, and the third all of one kind. A merged finding gives the range of its amounts, and the points
of the axis at which all its members hold. So it is still true of every curve that it names.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from functools import partial
from typing import Any

import attrs

from scenarios._files import printable
from scenarios._results.conclusion.findings import Amount, AxisRange, Clause, Fact, Finding, listing
from scenarios._results.conclusion.wording import statement
from scenarios._results.curves import Key
from scenarios._results.measures import capital

# These keep the verdict of a large study on one screen.
_MAX_LINES = 6  # for one topic
_MAX_SUBJECTS = 4  # in one line


def sentences(findings: Sequence[Finding], candidates: Iterable[Key]) -> list[str]:
    """Return a few lines that state the `findings` on one topic.

    `candidates` are all the curves that such findings could be about. A line names only what sets its own
    curves apart from the others.
    """
    all_keys = list(dict.fromkeys(candidates))
    passes = (
        _exact_signature,
        partial(_coarse_signature, key_fields=("parameter", "channel", "estimator")),
        partial(_coarse_signature, key_fields=()),
    )
    for signature in passes:
        groups = defaultdict[Hashable, list[Finding]](list)
        for finding in findings:
            groups[signature(finding)].append(finding)
        lines = _lines(list(groups.values()), all_keys)
        if len(lines) <= _MAX_LINES:
            return lines
    return [*lines[:_MAX_LINES], f"… and {len(lines) - _MAX_LINES} more; narrow the results with select()."]


def _outline(finding: Finding) -> tuple[Hashable, ...]:
    """Return what merged findings must always share: everything but their amounts and axis ranges."""
    outline: list[Hashable] = []
    for kind, facts in finding.clauses:
        outline.append(kind)
        for fact in facts.values():
            if isinstance(fact, Amount):
                outline.append(fact.measure.unit if fact.measure else None)
            elif not isinstance(fact, AxisRange):
                outline.append(fact)
    return tuple(outline)


def _axis_ranges(finding: Finding) -> list[AxisRange]:
    return [fact for _, facts in finding.clauses for fact in facts.values() if isinstance(fact, AxisRange)]


def _exact_signature(finding: Finding) -> Hashable:
    """Return a value that is equal for findings that read the same, apart from routine amounts."""
    text = None if finding.routine else statement(finding.clauses)
    return _outline(finding), tuple(_axis_ranges(finding)), text


def _coarse_signature(finding: Finding, key_fields: Sequence[str]) -> Hashable:
    """Return a value that is equal for findings of one outline whose keys agree in `key_fields`.

    Their axis ranges must end at the same point, so that they have a point in common.
    """
    range_ends = tuple((where.grid, max(where.points)) for where in _axis_ranges(finding))
    return _outline(finding), range_ends, tuple(getattr(finding.about, name) for name in key_fields)


def _lines(groups: list[list[Finding]], all_keys: list[Key]) -> list[str]:
    """Write one line for each group, with routine findings last.

    If the largest group has a long subject and covers all the curves that no other group does, it comes at
    the end and begins with "Otherwise".
    """
    groups = sorted(groups, key=lambda group: group[0].routine)
    largest = max(groups, key=len, default=[])
    named_elsewhere = {finding.about for group in groups if group is not largest for finding in group}
    remaining_keys = set(all_keys) - named_elsewhere

    lines = []
    closing_lines = []
    for group in groups:
        keys = list(dict.fromkeys(finding.about for finding in group))
        subjects = _subjects(keys, all_keys)
        text = statement(_merged_clauses(group))
        if group is largest and len(subjects) > 1 and set(keys) == remaining_keys:
            closing_lines.append(f"Otherwise: {text}.")
            continue
        if len(subjects) > _MAX_SUBJECTS:
            subjects = [*subjects[:_MAX_SUBJECTS], "and others"]
        lines.append(f"{capital('; '.join(subjects))}: {text}.")
    return [printable(line) for line in lines + closing_lines]


def _merged_clauses(group: Sequence[Finding]) -> list[Clause]:
    """Return the clauses that hold for all the findings of a group, which share their outline."""
    merged = []
    for position, (kind, first_facts) in enumerate(group[0].clauses):
        members = [finding.clauses[position].facts for finding in group]
        facts = {name: _merged_fact([member[name] for member in members]) for name in first_facts}
        merged.append(Clause(kind, facts))
    return merged


def _merged_fact(facts: Sequence[Any]) -> Fact:
    """Merge facts of one type: keep the points that axis ranges share, and all the values of amounts."""
    first = facts[0]
    if isinstance(first, AxisRange):
        shared = frozenset.intersection(*(where.points for where in facts))
        return attrs.evolve(first, points=shared, partial=len(set(facts)) > 1)
    if isinstance(first, Amount):
        return Amount([value for amount in facts for value in amount.values], first.measure)
    return first


def _subjects(keys: list[Key], all_keys: list[Key]) -> list[str]:
    """Return phrases that together select exactly `keys` from `all_keys`, with the fewest fields."""
    values = {field: dict.fromkeys(getattr(key, field) for key in keys) for field in Key._fields}

    def selects_exactly(fields: Sequence[str]) -> bool:
        selected = [key for key in all_keys if all(getattr(key, field) in values[field] for field in fields)]
        return len(selected) == len(keys)

    if not selects_exactly(Key._fields):
        # One phrase would also cover other curves, so split the keys by the first field in which they differ.
        split_field = next(field for field in Key._fields if len(values[field]) > 1)
        subjects = []
        for value in values[split_field]:
            subjects += _subjects([key for key in keys if getattr(key, split_field) == value], all_keys)
        return subjects

    needed = list(Key._fields)
    for field in reversed(Key._fields):
        others = [other for other in needed if other != field]
        if field != "parameter" and selects_exactly(others):  # the parameter is always named
            needed = others
    phrases = [listing(map(_field_text, values[field])) for field in needed]
    return [", ".join(filter(None, phrases))]


def _field_text(value: str | tuple[str, ...]) -> str:
    """Write one field of a key. A setting of several swept values goes in brackets."""
    if isinstance(value, str):
        return value
    text = ", ".join(value)
    return f"({text})" if len(value) > 1 else text
