"""From [link_budget], and targets with a range and a cross-section, to SNRs."""

from collections.abc import Iterable, Sequence

import attrs

from scenarios._scenario.catalogue import construct, read_options
from scenarios._scenario.grid import Grid
from scenarios._scenario.names import inside
from scenarios._scenario.schema import BudgetSpec, TargetSpec
from scenarios._scenario.targets import amplitude
from waveforms import GFDM, LinearWaveform, Link, LinkBudget, PulseShaped, Target
from waveforms._core import SPEED_OF_LIGHT, checks


def build_budget(entry: BudgetSpec, grid: Grid) -> LinkBudget:
    """The budget, at the grid's carrier."""
    carrier = grid.needed_carrier("link_budget")
    with inside("link_budget"):
        return construct(
            LinkBudget, read_options(entry.type, LinkBudget, entry.options) | {"carrier": carrier}, LinkBudget
        )


def noise_bandwidth(links: Iterable[Link]) -> float:
    """The sample rate, which the links must share, since they share an SNR."""
    waveforms = [each.waveform for each in links]
    # A pulse of unit energy keeps a symbol's energy, so its SNR is that of the waveform under it.
    waveforms = [
        each.waveform if isinstance(each, PulseShaped) and each.pulse is None else each for each in waveforms
    ]
    for each in waveforms:
        if isinstance(each, LinearWaveform) and type(each) is not GFDM:
            raise ValueError(
                f"link_budget takes the samples to have power 1, which those of {each.label} need not; give "
                "snr_db instead."
            )
    rates = sorted({each.sample_rate for each in waveforms})
    if len(rates) > 1:
        raise ValueError(
            f"link_budget needs one noise bandwidth, but the waveforms have sample rates of {rates[0]:g} and "
            f"{rates[-1]:g} Hz; give them the same, or write a scenario for each."
        )
    return rates[0]


def target_snrs(
    budget: LinkBudget, tables: Sequence[TargetSpec], targets: Sequence[Target], bandwidth: float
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
            level = budget.snr_db(range=target.delay * SPEED_OF_LIGHT / 2, rcs=rcs, bandwidth=bandwidth)
            found.append(checks.real("The SNR in dB", level, -checks.MAX_SNR_DB, checks.MAX_SNR_DB))
    return found


def with_gains(targets: Sequence[Target], snr_db: Sequence[float]) -> list[Target]:
    """`targets` with gains in the ratios of `snr_db`; the first keeps its own."""
    return [
        attrs.evolve(each, gain=each.gain * 10 ** ((level - snr_db[0]) / 20))
        for each, level in zip(targets, snr_db, strict=True)
    ]
