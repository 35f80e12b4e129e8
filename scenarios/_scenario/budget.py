"""From [link_budget], and targets with a range and a cross-section, to SNRs."""

from collections.abc import Sequence

import attrs

from scenarios._scenario.catalogue import construct, read_options
from scenarios._scenario.grid import Numerology
from scenarios._scenario.links import Links
from scenarios._scenario.names import inside
from scenarios._scenario.schema import BudgetSpec, TargetSpec
from scenarios._scenario.targets import amplitude
from waveforms import LinkBudget, Target
from waveforms._core import checks

_SAME_DB = 0.05  # more than sampling leaves in the power of a random source


def build_budget(entry: BudgetSpec, grid: Numerology) -> LinkBudget:
    """The budget, at the grid's carrier."""
    carrier = grid.needed_carrier("link_budget")
    with inside("link_budget"):
        return construct(
            LinkBudget, read_options(entry.type, LinkBudget, entry.options) | {"carrier": carrier}, LinkBudget
        )


def _shared_snr(budget: LinkBudget, built: Links, target: Target, rcs: float) -> float:
    """Return the target's SNR in dB, which must be the same on all the links, since they share one."""
    levels = {
        name: float(
            budget.snr_db(
                range=target.delay * link.wave_speed / 2, rcs=rcs, link=link, symbols=built.sources.get(name)
            )
        )
        for name, link in built.links.items()
    }
    lowest, highest = min(levels, key=levels.__getitem__), max(levels, key=levels.__getitem__)
    if levels[highest] - levels[lowest] > _SAME_DB:
        raise ValueError(
            f"link_budget gives all links one SNR, but {lowest} would have {levels[lowest]:.1f} dB and "
            f"{highest} {levels[highest]:.1f} dB, since their noise bandwidths or duty cycles differ; give "
            "them the same, or write a scenario for each."
        )
    return checks.real("The SNR in dB", levels[lowest], -checks.MAX_SNR_DB, checks.MAX_SNR_DB)


def target_snrs(
    budget: LinkBudget, tables: Sequence[TargetSpec], targets: Sequence[Target], built: Links
) -> list[float]:
    """Each target's own SNR per sample, in dB."""
    if not targets:
        raise ValueError("link_budget has no target to give an SNR for; add [[targets]] with range and rcs.")
    found = []
    for k, (table, target) in enumerate(zip(tables, targets, strict=True)):
        with inside(f"targets: entry {k}"):
            if table.rcs is None and table.rcs_dbsm is None:
                raise ValueError(
                    "the link budget sets this target's gain, and needs its cross-section; add rcs (m²) or "
                    "rcs_dbsm, in place of any gain."
                )
            rcs = amplitude("rcs_dbsm", table.rcs_dbsm or 0) ** 2 if table.rcs is None else table.rcs
            found.append(_shared_snr(budget, built, target, rcs))
    return found


def with_gains(targets: Sequence[Target], snr_db: Sequence[float], unit_db: float) -> list[Target]:
    """`targets` with gains in the ratios of `snr_db`, a gain of 1 having `unit_db`."""
    return [
        attrs.evolve(each, gain=each.gain * 10 ** ((level - unit_db) / 20))
        for each, level in zip(targets, snr_db, strict=True)
    ]
