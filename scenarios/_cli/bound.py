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
from scenarios._scenario.grid import NEED_CARRIER, Numerology
from scenarios._scenario.names import inside, replaced
from scenarios._scenario.scenario import Scenario
from scenarios._scenario.usage import BOUND
from waveforms import Link, PilotFrame, Target, UniformTargets
from waveforms._core import Array, as_targets, checks, model_of, quantity, unequal_frames

_DEFAULT_SNR_DB = 15

Columns = dict[str, list[str]]


class _BoundTable(NamedTuple):
    title: list[str]
    columns: Columns


def bound(arguments: Namespace) -> None:
    """Print the averaged CRB of each link and target; or the Ziv-Zakai bound of a drawn target."""
    scenario, blocks = _scenario(arguments), []
    asked = None if arguments.snr_db is None or arguments.file is None else snr_values(arguments.snr_db)
    with inside(scenario.path):
        left_out = scenario._check_keys(BOUND)
        for setting, builder in scenario._builders():
            levels = asked or builder.snr_db
            for title, columns in _tables(builder, np.array(levels), arguments.known):
                title[0] = ", ".join([title[0], *left_out])
                lines = aligned([list(columns), *zip(*columns.values(), strict=True)])
                blocks.append("\n".join([printable(" | ".join([*title, *setting_text(setting)])), *lines]))
            links, sources = builder.links
            for note in unequal_frames({name: (link, sources.get(name)) for name, link in links.items()}):
                blocks.append(printable(f"{', '.join(['Note', *setting_text(setting)])}: {note}"))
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


def _tables(builder: Builder, snr_db: Array, stated: list[str]) -> Iterator[_BoundTable]:
    targets, pinned = builder.targets(), builder.known()
    for name, link in builder.links.links.items():
        if isinstance(targets, UniformTargets):
            if len(targets.gains) > 1 or stated:
                raise ValueError(
                    "uniform_targets has a bound only for one target, without --known; use [[targets]]."
                )
            yield _prior_table(builder, name, targets, snr_db)
        elif not isinstance(targets, list):
            raise ValueError(
                "a [scene] has no single bound; use [[targets]], or `wavebound run` for its mean."
            )
        else:
            known = [*stated, *(each for each in pinned if each in model_of(link).names)]
            yield from _crb_tables(builder, name, targets, snr_db, list(dict.fromkeys(known)))


def _own_snr(builder: Builder, snr_db: Array, gain: complex) -> Array:
    """The SNR of the first target, which has this `gain`."""
    if builder.spec.snr_reference is None:
        return snr_db
    return snr_db + 20 * np.log10(abs(gain / checks.gain("snr_reference", builder.spec.snr_reference)))


def _prior_table(builder: Builder, name: str, drawn: UniformTargets, snr_db: Array) -> _BoundTable:
    link, source = builder.links.links[name], builder.links.sources.get(name)
    levels = _own_snr(builder, snr_db, drawn.gains[0])
    prior = ziv_zakai(link, drawn.window, snr_db=levels, symbols=source, seed=builder.spec.seed)
    terms = [
        "Root Ziv-Zakai bound",
        *["were the data known"] * (builder.spec.data != "known"),
        *["ideal hardware"] * bool(link.impairments),
    ]
    return _BoundTable(
        [", ".join(terms), link_title(name, link.channel.label)],
        _labels(snr_db) | _columns(prior, link, builder.grid),
    )


def _crb_tables(
    builder: Builder, name: str, targets: list[Target], snr_db: Array, known: list[str]
) -> Iterator[_BoundTable]:
    """One for each target. With unknown data, the bound for known data follows in the same table."""
    link, source, spec = builder.links.links[name], builder.links.sources.get(name), builder.spec
    levels = _own_snr(builder, snr_db, as_targets(targets)[0].gain)
    cases = {
        data: crb(link, targets, snr_db=levels, symbols=source, known=known, seed=spec.seed, data=data)
        for data in ["unknown"] * (spec.data != "known") + ["known"]
    }
    terms = ["Root CRB", "averaged over symbols", f"{', '.join(known)} known" if known else "gain unknown"]
    terms += [f"sampled, ±{cases['known'].relative_error:.1e}"] * (not cases["known"].information.exact)
    terms += ["ideal hardware"] * bool(link.impairments) + ["in clutter"] * (link.clutter is not None)
    terms += [f"pilot share {source.pilot_share:.3g}"] if isinstance(source, PilotFrame) else []
    for k in range(len(targets)):
        parts = [
            _labels(snr_db, **({"data": data} if len(cases) > 1 else {}))
            | _columns(found, link, builder.grid, k)
            | {"coupling": [f"{value:.3f}" for value in found.coupling[:, k]]}
            for data, found in cases.items()
        ]
        title = [", ".join(terms), link_title(name, link.channel.label)]
        columns = {head: [cell for part in parts for cell in part[head]] for head in parts[0]}
        yield _BoundTable(title + [f"target {k}"] * (len(targets) > 1), columns)


def _labels(snr_db: Array, **constant: str) -> Columns:
    return {"SNR dB": [f"{level:g}" for level in snr_db]} | {
        head: [text] * len(snr_db) for head, text in constant.items()
    }


def _columns(found: CramerRaoBound | ZivZakaiBound, link: Link, grid: Numerology, target: int = 0) -> Columns:
    """Each coordinate of the link, in each unit that the grid can give it."""
    columns = {}
    for coordinate in model_of(link).coordinates:
        values = getattr(found, f"{coordinate.name}_std")
        for k, each in enumerate(COORDINATES[coordinate.name]):
            if each.unit is not None and (each.key not in NEED_CARRIER or grid.carrier is not None):
                scaled = values.reshape(len(values), -1)[:, target] / grid.factor(each.key)
                columns[each.key if k else coordinate.title] = [_text(value, each.unit) for value in scaled]
    return columns


def _text(value: float, unit: str) -> str:
    if not value:
        return "known"
    return f"{value:#.5g}°" if unit == "°" else quantity(value, unit, 5)
