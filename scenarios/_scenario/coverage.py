"""Builds a coverage map from [[pairs]] and [coverage]."""

from scenarios._coverage.coverage import coverage_map
from scenarios._coverage.table import Coverage
from scenarios._scenario.build import Builder
from scenarios._scenario.deployment import build_pairs, shared_snrs, signal_arguments
from scenarios._scenario.names import inside


def build_coverage(builder: Builder) -> Coverage:
    """Return the map of a scenario's one link, used by each of its transmitter-receiver pairs."""
    spec = builder.spec
    area = spec.coverage
    links = builder.links.links
    if not spec.pairs or area is None or area.x is None or area.y is None:
        raise ValueError(
            "a map needs [[pairs]], each with tx = [x, y] or [x, y, z], and [coverage] with x and y = "
            "[lowest, highest]."
        )
    if len(links) > 1:
        raise ValueError(
            f"a map is of one link, but there are {len(links)}; keep one waveform and one channel."
        )
    ((name, link),) = links.items()
    pairs = build_pairs(builder, link)
    snrs_db = shared_snrs(builder)
    if len(snrs_db) > 1:
        raise ValueError(f"snr_db holds {len(snrs_db)} values; keep one.")
    arguments = signal_arguments(builder, name, "coverage", area, snrs_db[0])
    for key in ("min_detection", "false_alarm"):
        if getattr(area, key) is not None:
            arguments[key] = getattr(area, key)
    with inside("coverage"):
        return coverage_map(
            pairs,
            [(area.x.low, area.x.high), (area.y.low, area.y.high)],
            area.velocity,
            height=area.height,
            points=area.points,
            fluctuation=spec.fluctuation,
            window=builder.grid.sides(spec.window),
            **arguments,
        )
