"""Builds a coverage map from [[pairs]] and [coverage]."""

from math import radians
from typing import Any

from scenarios._coverage.coverage import Coverage, coverage_map
from scenarios._scenario.budget import build_budget
from scenarios._scenario.build import Builder
from scenarios._scenario.grid import Numerology
from scenarios._scenario.names import fold, inside, match
from scenarios._scenario.schema import PairSpec
from scenarios._scenario.targets import amplitude
from waveforms import Link, RadarPair
from waveforms._core import CLOCKS


def build_coverage(builder: Builder) -> Coverage:
    """Return the map of a scenario's one link, used by each of its transmitter-receiver pairs."""
    spec = builder.spec
    area = spec.coverage
    links, sources = builder.links
    if not spec.pairs or area is None or area.x is None or area.y is None:
        raise ValueError(
            "a map needs [[pairs]], each with tx = [x, y], and [coverage] with x and y = [lowest, highest]."
        )
    if len(links) > 1:
        raise ValueError(
            f"a map is of one link, but there are {len(links)}; keep one waveform and one channel."
        )
    known = builder.known()
    if known:
        raise ValueError(f"window says that {known[0]} is known, which a map cannot use; give it a width.")
    ((name, link),) = links.items()
    pairs = []
    for k, table in enumerate(spec.pairs):
        with inside(f"pairs: entry {k}"):
            pairs.append(_pair(table, link, builder.grid))
    rcs = area.rcs if area.rcs_dbsm is None else amplitude("rcs_dbsm", area.rcs_dbsm) ** 2
    snr_db = _pair_snrs(builder, spec.pairs, rcs)
    with inside("coverage"):
        return coverage_map(
            pairs,
            [(area.x.low, area.x.high), (area.y.low, area.y.high)],
            area.velocity or (0, 0),
            points=area.points,
            snr_db=snr_db,
            budget=build_budget(spec.link_budget, builder.grid) if spec.link_budget else None,
            rcs=rcs,
            symbols=sources.get(name),
            data=spec.data,
            clock=match("clock", area.clock, CLOCKS),
            seed=spec.seed,
        )


def _pair(table: PairSpec, link: Link, grid: Numerology) -> RadarPair:
    """Return the pair of one entry. Without rx it is monostatic."""
    delay_offset = table.delay_offset
    if isinstance(delay_offset, str):
        delay_offset = fold(delay_offset)
    arguments: dict[str, Any] = {
        "tx": table.tx or [],
        "rx": table.rx or table.tx,
        "broadside": table.broadside or radians(table.broadside_deg or 0),
        "delay_offset": delay_offset,
    }
    return RadarPair(link, carrier=grid.needed_carrier("A pair"), **arguments)


def _pair_snrs(builder: Builder, tables: list[PairSpec], rcs: float | None) -> list[float] | None:
    """Return each pair's SNR in dB, or None if the link budget and the cross-section `rcs` give them."""
    stated = [table.snr_db for table in tables]
    has_budget = builder.spec.link_budget is not None
    if not has_budget and rcs is None:
        if None in stated and len(builder.snr_db) > 1:
            raise ValueError(f"snr_db holds {len(builder.snr_db)} values; keep one.")
        return [builder.snr_db[0] if snr_db is None else snr_db for snr_db in stated]
    if not has_budget or rcs is None or any(snr_db is not None for snr_db in stated):
        raise ValueError(
            "the SNR comes from snr_db, or from [link_budget] and an rcs under [coverage]; keep one way."
        )
    return None
