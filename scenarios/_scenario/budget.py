"""Computes targets' SNRs from [link_budget] and from their ranges and radar cross-sections."""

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

# SNRs this close count as equal. It is more than the sampling error in the power of a random source.
_SAME_DB = 0.05


def build_budget(entry: BudgetSpec, grid: Numerology) -> LinkBudget:
    """Return the link budget of `entry`, at the grid's carrier."""
    carrier = grid.needed_carrier("link_budget")
    with inside("link_budget"):
        arguments = read_options(entry.type, LinkBudget, entry.options)
        return construct(LinkBudget, arguments | {"carrier": carrier}, LinkBudget)


def _shared_snr(budget: LinkBudget, links: Links, target: Target, rcs: float) -> float:
    """Return the target's SNR in dB, which must be the same on all the links, since they share one."""
    snr_db = {}
    for name, link in links.links.items():
        distance = target.delay * link.wave_speed / 2
        source = links.sources.get(name)
        snr_db[name] = float(budget.snr_db(range=distance, rcs=rcs, link=link, symbols=source))
    lowest = min(snr_db, key=snr_db.__getitem__)
    highest = max(snr_db, key=snr_db.__getitem__)
    if snr_db[highest] - snr_db[lowest] > _SAME_DB:
        raise ValueError(
            f"link_budget gives all links one SNR, but {lowest} would have {snr_db[lowest]:.1f} dB and "
            f"{highest} {snr_db[highest]:.1f} dB, since their noise bandwidths or duty cycles differ; give "
            "them the same, or write a scenario for each."
        )
    return checks.real("The SNR in dB", snr_db[lowest], -checks.MAX_SNR_DB, checks.MAX_SNR_DB)


def _cross_section(table: TargetSpec) -> float:
    """Return a target's radar cross-section in m²."""
    if table.rcs is not None:
        return table.rcs
    if table.rcs_dbsm is not None:
        return amplitude("rcs_dbsm", table.rcs_dbsm) ** 2
    raise ValueError(
        "the link budget sets this target's gain, and needs its cross-section; add rcs (m²) or "
        "rcs_dbsm, in place of any gain."
    )


def target_snrs(
    budget: LinkBudget, tables: Sequence[TargetSpec], targets: Sequence[Target], links: Links
) -> list[float]:
    """Return each target's SNR per sample, in dB. The `targets` were built from the `tables`."""
    if not targets:
        raise ValueError("link_budget has no target to give an SNR for; add [[targets]] with range and rcs.")
    snr_db = []
    for k, (table, target) in enumerate(zip(tables, targets, strict=True)):
        with inside(f"targets: entry {k}"):
            snr_db.append(_shared_snr(budget, links, target, _cross_section(table)))
    return snr_db


def with_gains(targets: Sequence[Target], snr_db: Sequence[float], unit_db: float) -> list[Target]:
    """Return `targets` scaled to have the SNRs `snr_db`, where a gain of 1 has an SNR of `unit_db`."""
    return [
        attrs.evolve(target, gain=target.gain * 10 ** ((target_db - unit_db) / 20))
        for target, target_db in zip(targets, snr_db, strict=True)
    ]
