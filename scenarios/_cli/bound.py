"""wavebound bound."""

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
from scenarios._scenario.grid import Grid
from scenarios._scenario.names import inside, replaced
from scenarios._scenario.scenario import Scenario
from scenarios._study.scenes import UniformTargets
from waveforms import Link, Target
from waveforms._core import Array, model_of, quantity

_DEFAULT_SNR_DB = 15

Columns = dict[str, list[str]]


class _Table(NamedTuple):
    title: list[str]
    columns: Columns


def bound(arguments: Namespace) -> None:
    """Print the averaged CRB of each link and target; or the Ziv-Zakai bound of a drawn target."""
    scenario, blocks = _scenario(arguments), []
    asked = None if arguments.snr_db is None or arguments.file is None else snr_values(arguments.snr_db)
    with inside(scenario.path):
        for setting, builder in scenario._builders():
            levels = asked or builder.snr_db
            for title, columns in _tables(builder, np.array(levels), arguments.known):
                cells = {"SNR dB": [f"{level:g}" for level in levels]} | columns
                lines = aligned([list(cells), *zip(*cells.values(), strict=True)])
                blocks.append("\n".join([printable(" | ".join([*title, *setting_text(setting)])), *lines]))
    print("\n\n".join(blocks))


def _scenario(arguments: Namespace) -> Scenario:
    if arguments.file is None:
        return Scenario({"snr_db": _DEFAULT_SNR_DB} | link_content(arguments))
    for name in SCENARIO_FLAGS:
        if getattr(arguments, name) is not None:
            raise ValueError(f"{flag(name)} does not go with a scenario file; set it in {arguments.file}.")
    scenario = Scenario.load(arguments.file)
    if arguments.data is None:
        return scenario
    return Scenario(replaced(scenario.content, data=arguments.data), scenario.path)


def _tables(builder: Builder, snr_db: Array, stated: list[str]) -> Iterator[_Table]:
    targets, pinned = builder.targets(), builder.known()
    for name, link in builder.links.links.items():
        if isinstance(targets, UniformTargets):
            if len(targets.gains) > 1 or stated:
                raise ValueError(
                    "uniform_targets has a bound only for one target, without --known; use [[targets]]."
                )
            yield _prior_table(builder, name, targets, snr_db)
        else:
            known = [*stated, *(each for each in pinned if each in model_of(link).names)]
            yield from _crb_tables(builder, name, targets, snr_db, list(dict.fromkeys(known)))


def _prior_table(builder: Builder, name: str, drawn: UniformTargets, snr_db: Array) -> _Table:
    link, source = builder.links.links[name], builder.links.sources.get(name)
    prior = ziv_zakai(link, drawn.window, snr_db=snr_db, symbols=source, seed=builder.spec.seed)
    return _Table(
        ["Root Ziv-Zakai bound", link_title(name, link.channel.label)], _columns(prior, link, builder.grid)
    )


def _crb_tables(
    builder: Builder, name: str, targets: list[Target], snr_db: Array, known: list[str]
) -> Iterator[_Table]:
    link, source = builder.links.links[name], builder.links.sources.get(name)
    found = crb(link, targets, snr_db=snr_db, symbols=source, known=known, seed=builder.spec.seed)
    terms = ["averaged over symbols", f"{', '.join(known)} known" if known else "gain unknown"]
    terms += [f"sampled, ±{found.relative_error:.1e}"] * (not found.information.exact)
    for k in range(len(targets)):
        columns = _columns(found, link, builder.grid, k)
        columns["coupling"] = [f"{value:.3f}" for value in found.coupling[:, k]]
        title = [", ".join(["Root CRB", *terms]), link_title(name, link.channel.label)]
        yield _Table(title + [f"target {k}"] * (len(targets) > 1), columns)


def _columns(found: CramerRaoBound | ZivZakaiBound, link: Link, grid: Grid, target: int = 0) -> Columns:
    """Each coordinate of the link, in each unit that the grid can give it."""
    columns = {}
    for coordinate in model_of(link).coordinates:
        values = getattr(found, f"{coordinate.name}_std")
        for k, each in enumerate(COORDINATES[coordinate.name]):
            if each.unit is not None and (each.key != "speed" or grid.carrier is not None):
                scaled = values.reshape(len(values), -1)[:, target] / grid.factor(each.key)
                columns[each.key if k else coordinate.title] = [_text(value, each.unit) for value in scaled]
    return columns


def _text(value: float, unit: str) -> str:
    if not value:
        return "known"
    return f"{value:#.5g}°" if unit == "°" else quantity(value, unit, 5)
