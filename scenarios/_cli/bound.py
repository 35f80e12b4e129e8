"""wavebound bound: prints the bounds of a scenario, without any simulation."""

from argparse import Namespace
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bounds import CramerRaoBound, ZivZakaiBound, crb, ziv_zakai
from scenarios._cli.flags import SCENARIO_FLAGS, link_content
from scenarios._cli.link_flags import flag
from scenarios._cli.values import snr_values
from scenarios._files import aligned, printable
from scenarios._results.row import link_title, setting_text
from scenarios._scenario.build import Builder
from scenarios._scenario.coordinates import COORDINATES
from scenarios._scenario.grid import NEED_CARRIER, Numerology
from scenarios._scenario.names import inside, replaced
from scenarios._scenario.scenario import Scenario
from scenarios._scenario.usage import BOUND
from waveforms import Link, PilotFrame, SymbolSource, Target, UniformTargets
from waveforms._core import Array, as_targets, checks, model_of, quantity, unequal_frames

_DEFAULT_SNR_DB = 15

Columns = dict[str, list[str]]
"""The cells of a printed table, by the heading of their column."""


class _BoundTable(NamedTuple):
    """One printed table. Its title has the `terms` that describe the bound, and then its `subject`."""

    terms: list[str]
    subject: list[str]
    columns: Columns


def bound(arguments: Namespace) -> None:
    """Print the averaged CRB of each link and target; or the Ziv-Zakai bound of a drawn target."""
    scenario = _scenario(arguments)
    snr_override = None
    if arguments.file is not None and arguments.snr_db is not None:
        snr_override = snr_values(arguments.snr_db)
    paragraphs = []
    with inside(scenario.path):
        left_out = scenario._check_keys(BOUND)
        for setting, builder in scenario._builders():
            snr_db = np.array(snr_override or builder.snr_db)
            for table in _tables(builder, snr_db, arguments.known):
                title = [", ".join([*table.terms, *left_out]), *table.subject, *setting_text(setting)]
                rows = [list(table.columns), *zip(*table.columns.values(), strict=True)]
                paragraphs.append("\n".join([printable(" | ".join(title)), *aligned(rows)]))
            links, sources = builder.links
            note_heading = ", ".join(["Note", *setting_text(setting)])
            for note in unequal_frames({name: (link, sources.get(name)) for name, link in links.items()}):
                paragraphs.append(printable(f"{note_heading}: {note}"))
    print("\n\n".join(paragraphs))


def _scenario(arguments: Namespace) -> Scenario:
    """Return the scenario of the file, if one is named, or else that of the flags."""
    if arguments.file is None:
        return Scenario({"snr_db": _DEFAULT_SNR_DB} | link_content(arguments))
    for name in SCENARIO_FLAGS:
        if getattr(arguments, name) is not None:
            raise ValueError(f"{flag(name)} does not go with a scenario file; set it in {arguments.file}.")
    scenario = Scenario.load(arguments.file)
    if arguments.data is None:
        return scenario
    return Scenario(replaced(scenario.content, data=arguments.data), scenario.path)


def _tables(builder: Builder, snr_db: Array, known_by_flag: list[str]) -> Iterator[_BoundTable]:
    """Yield the tables of each link."""
    targets = builder.targets()
    known_by_window = builder.known()
    for name, link in builder.links.links.items():
        if isinstance(targets, UniformTargets):
            if len(targets.gains) > 1 or known_by_flag:
                raise ValueError(
                    "uniform_targets has a bound only for one target, without --known; use [[targets]]."
                )
            yield _ziv_zakai_table(builder, name, targets, snr_db)
        elif isinstance(targets, list):
            known = [coordinate for coordinate in known_by_window if coordinate in model_of(link).names]
            known = list(dict.fromkeys([*known_by_flag, *known]))  # in order, without repeats
            yield from _crb_tables(builder, name, targets, snr_db, known)
        else:
            raise ValueError(
                "a [scene] has no single bound; use [[targets]], or `wavebound run` for its mean."
            )


def _first_target_snr(builder: Builder, snr_db: Array, gain: complex) -> Array:
    """Return the SNR in dB of the first target, which has this `gain`, at each of the scenario's `snr_db`."""
    if builder.spec.snr_reference is None:
        return snr_db
    return snr_db + 20 * np.log10(abs(gain / checks.gain("snr_reference", builder.spec.snr_reference)))


def _ziv_zakai_table(builder: Builder, name: str, scene: UniformTargets, snr_db: Array) -> _BoundTable:
    """Return the table of the link `name`, for one target that is uniform over a window."""
    link = builder.links.links[name]
    source = builder.links.sources.get(name)
    target_snr_db = _first_target_snr(builder, snr_db, scene.gains[0])
    zzb = ziv_zakai(link, scene.window, snr_db=target_snr_db, symbols=source, seed=builder.spec.seed)
    terms = ["Root Ziv-Zakai bound"]
    if builder.spec.data != "known":
        terms.append("were the data known")
    if link.impairments:
        terms.append("ideal hardware")
    columns = _snr_column(snr_db) | _bound_columns(zzb, link, builder.grid)
    return _BoundTable(terms, [link_title(name, link.channel.label)], columns)


def _crb_tables(
    builder: Builder, name: str, targets: list[Target], snr_db: Array, known: list[str]
) -> Iterator[_BoundTable]:
    """Yield a table for each target. With unknown data, the bound for known data follows in that table."""
    link = builder.links.links[name]
    source = builder.links.sources.get(name)
    target_snr_db = _first_target_snr(builder, snr_db, as_targets(targets)[0].gain)
    data_cases = ["known"] if builder.spec.data == "known" else ["unknown", "known"]
    bounds = {
        data: crb(
            link,
            targets,
            snr_db=target_snr_db,
            symbols=source,
            known=known,
            seed=builder.spec.seed,
            data=data,
        )
        for data in data_cases
    }
    terms = _crb_terms(bounds["known"], link, source, known)
    for k in range(len(targets)):
        columns: Columns = {}
        for data, case_bound in bounds.items():
            case_columns = _snr_column(snr_db)
            if len(bounds) > 1:
                case_columns["data"] = [data] * len(snr_db)
            case_columns |= _bound_columns(case_bound, link, builder.grid, k)
            case_columns["coupling"] = [f"{value:.3f}" for value in case_bound.coupling[:, k]]
            for heading, cells in case_columns.items():
                columns.setdefault(heading, []).extend(cells)
        subject = [link_title(name, link.channel.label)]
        if len(targets) > 1:
            subject.append(f"target {k}")
        yield _BoundTable(terms, subject, columns)


def _crb_terms(
    known_data_bound: CramerRaoBound, link: Link, source: SymbolSource | None, known: list[str]
) -> list[str]:
    """Return the phrases that say which CRB a table holds."""
    terms = ["Root CRB", "averaged over symbols"]
    terms.append(f"{', '.join(known)} known" if known else "gain unknown")
    if not known_data_bound.information.exact:
        terms.append(f"sampled, ±{known_data_bound.relative_error:.1e}")
    if link.impairments:
        terms.append("ideal hardware")
    if link.clutter is not None:
        terms.append("in clutter")
    if isinstance(source, PilotFrame):
        terms.append(f"pilot share {source.pilot_share:.3g}")
    return terms


def _snr_column(snr_db: Array) -> Columns:
    return {"SNR dB": [f"{level:g}" for level in snr_db]}


def _bound_columns(
    link_bound: CramerRaoBound | ZivZakaiBound, link: Link, grid: Numerology, target: int = 0
) -> Columns:
    """Return the root bound on each coordinate of the link, in each unit that the grid can give it."""
    columns = {}
    for coordinate in model_of(link).coordinates:
        std = getattr(link_bound, f"{coordinate.name}_std")
        target_std = std.reshape(len(std), -1)[:, target]  # one value per SNR
        for spelling in COORDINATES[coordinate.name]:
            lacks_carrier = spelling.key in NEED_CARRIER and grid.carrier is None
            if spelling.unit is None or lacks_carrier:
                continue
            heading = coordinate.title if spelling.key == coordinate.name else spelling.key
            values = target_std / grid.factor(spelling.key)
            columns[heading] = [_cell(value, spelling.unit) for value in values]
    return columns


def _cell(std: float, unit: str) -> str:
    if std == 0:
        return "known"
    return f"{std:#.5g}°" if unit == "°" else quantity(std, unit, 5)
