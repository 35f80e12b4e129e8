"""From [[pairs]] and [coverage] to a coverage map."""

from math import radians
from typing import Any

from scenarios._coverage.coverage import Coverage, coverage_map
from scenarios._scenario.budget import build_budget
from scenarios._scenario.build import Builder
from scenarios._scenario.names import fold, inside, match
from scenarios._scenario.targets import amplitude
from waveforms import RadarPair
from waveforms._core import CLOCKS


def build_coverage(builder: Builder) -> Coverage:
    """The map of a scenario's one link, between each of its pairs."""
    spec, (links, sources) = builder.spec, builder.links
    if not spec.pairs or (wanted := spec.coverage) is None or wanted.x is None or wanted.y is None:
        raise ValueError(
            "a map needs [[pairs]], each with tx = [x, y], and [coverage] with x and y = [lowest, highest]."
        )
    if len(links) > 1:
        raise ValueError(
            f"a map is of one link, but there are {len(links)}; keep one waveform and one channel."
        )
    if known := builder.known():
        raise ValueError(f"window says that {known[0]} is known, which a map cannot use; give it a width.")
    ((name, link),), pairs = links.items(), []
    for k, each in enumerate(spec.pairs):
        with inside(f"pairs: entry {k}"):
            given: dict[str, Any] = {
                "tx": each.tx or [],
                "rx": each.rx or each.tx,
                "broadside": each.broadside or radians(each.broadside_deg or 0),
                "delay_offset": fold(each.delay_offset)
                if isinstance(each.delay_offset, str)
                else each.delay_offset,
            }
            pairs.append(RadarPair(link, carrier=builder.grid.needed_carrier("A pair"), **given))
    rcs = wanted.rcs if wanted.rcs_dbsm is None else amplitude("rcs_dbsm", wanted.rcs_dbsm) ** 2
    levels: Any = [each.snr_db for each in spec.pairs]
    if spec.link_budget is None and rcs is None:
        if None in levels and len(builder.snr_db) > 1:
            raise ValueError(f"snr_db holds {len(builder.snr_db)} values; keep one.")
        levels = [builder.snr_db[0] if each is None else each for each in levels]
    elif spec.link_budget is None or rcs is None or any(each is not None for each in levels):
        raise ValueError(
            "the SNR comes from snr_db, or from [link_budget] and an rcs under [coverage]; keep one way."
        )
    with inside("coverage"):
        return coverage_map(
            pairs,
            [(each.low, each.high) for each in (wanted.x, wanted.y)],
            wanted.velocity or (0, 0),
            points=wanted.points,
            snr_db=None if spec.link_budget else levels,
            budget=build_budget(spec.link_budget, builder.grid) if spec.link_budget else None,
            rcs=rcs,
            symbols=sources.get(name),
            data=spec.data,
            clock=match("clock", wanted.clock, CLOCKS),
            seed=spec.seed,
        )
