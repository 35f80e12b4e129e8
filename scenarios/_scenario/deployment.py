"""Builds what a map and a track share: the radar pairs of [[pairs]], and the SNR of their target."""

from math import radians
from typing import Any

from scenarios._scenario.budget import build_budget
from scenarios._scenario.build import Builder
from scenarios._scenario.catalogue import Catalogue, is_import_path
from scenarios._scenario.names import fold, inside, match
from scenarios._scenario.schema import FACING_ANGLES, CoverageSpec, PairSpec, TrackSpec
from scenarios._scenario.targets import amplitude
from scenarios._scenario.text import plain
from waveforms import Link, RadarPair
from waveforms._core import CLOCKS


def build_pairs(builder: Builder, link: Link) -> list[RadarPair]:
    """Return the scenario's pairs, each with this `link`."""
    known = builder.known()
    if known:
        raise ValueError(f"window says that {known[0]} is known, which pairs cannot use; give it a width.")
    pairs = []
    for k, table in enumerate(builder.spec.pairs or ()):
        with inside(f"pairs: entry {k}"):
            pairs.append(_pair(table, link, builder))
    return pairs


def signal_arguments(
    builder: Builder, link_name: str, section: str, target: CoverageSpec | TrackSpec, snr_db: float | None
) -> dict[str, Any]:
    """Return the keywords that `coverage_map` and `tracking_crb` share with `position_crb`.

    `target` is the table under [`section`], which holds the cross-section and the clock. `snr_db` is one
    of the `shared_snrs`.
    """
    spec = builder.spec
    with inside(section):
        rcs = target.rcs if target.rcs_dbsm is None else amplitude("rcs_dbsm", target.rcs_dbsm) ** 2
        clock = match("clock", target.clock, CLOCKS)
    return {
        "snr_db": _pair_snrs(builder, section, rcs, snr_db),
        "budget": build_budget(spec.link_budget, builder.grid) if spec.link_budget else None,
        "rcs": rcs,
        "symbols": builder.links.sources.get(link_name),
        "data": spec.data,
        "clock": clock,
        "seed": spec.seed,
    }


def _pair(table: PairSpec, link: Link, builder: Builder) -> RadarPair:
    """Return the pair of one entry. Without rx it is monostatic."""
    delay_offset = table.delay_offset
    if isinstance(delay_offset, str):
        delay_offset = fold(delay_offset)
    arguments: dict[str, Any] = {
        "tx": table.tx or [],
        "rx": table.rx or table.tx,
        "delay_offset": delay_offset,
        "pattern": _pattern(table.pattern, builder.classes),
        "tx_pattern": _pattern(table.tx_pattern, builder.classes),
    }
    for name in FACING_ANGLES:
        degrees = getattr(table, f"{name}_deg")
        angle = getattr(table, name) if degrees is None else radians(degrees)
        if angle is not None:
            arguments[name] = angle
    return RadarPair(link, carrier=builder.grid.needed_carrier("A pair"), **arguments)


def _pattern(stated: object, classes: Catalogue) -> object:
    """Return the name of a standard pattern, or a user's function. Without quotes, 38.901 is a number."""
    if not isinstance(stated, str | float):
        return stated
    name = plain(str(stated)).strip()
    if name.rpartition(".")[2][:1].isidentifier() and is_import_path(name):
        return classes.find(name, {})
    return name.casefold()


def shared_snrs(builder: Builder) -> tuple[float | None, ...]:
    """Return the SNRs in dB at the top of the file, or a single None if no pair needs one."""
    needs_one = any(table.snr_db is None for table in builder.spec.pairs or ())
    if builder.spec.link_budget is not None or not needs_one:
        return (None,)
    if builder.spec.snr_db is None:
        raise ValueError("the key snr_db is missing; add, say, snr_db = 0, or a [link_budget] and an rcs.")
    return builder.snr_db


def _pair_snrs(builder: Builder, section: str, rcs: float | None, shared: float | None) -> list[Any] | None:
    """Return each pair's SNR in dB, or None if the link budget and the cross-section `rcs` give them."""
    stated = [table.snr_db for table in builder.spec.pairs or ()]
    has_budget = builder.spec.link_budget is not None
    if not has_budget and rcs is None:
        return [shared if snr_db is None else snr_db for snr_db in stated]
    if not has_budget or rcs is None or any(snr_db is not None for snr_db in stated):
        raise ValueError(
            f"the SNR comes from snr_db, or from [link_budget] and an rcs under [{section}]; keep one way."
        )
    return None
