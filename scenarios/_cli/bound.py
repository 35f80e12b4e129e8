"""wavebound bound."""

from argparse import Namespace
from collections.abc import Iterator

import numpy as np

from bounds import crb, ziv_zakai
from scenarios._cli.flags import SCENARIO_FLAGS, link_content, snr_values
from scenarios._files import aligned, printable
from scenarios._results.row import link_title, setting_text
from scenarios._scenario.build import Builder
from scenarios._scenario.names import inside
from scenarios._scenario.scenario import Scenario
from scenarios._study.scenes import UniformTargets
from waveforms._core import Array, quantity

_DEFAULT_SNR_DB = 15


def bound(arguments: Namespace) -> None:
    """Print the averaged CRB of each link and target; or the Ziv-Zakai bound of a drawn target."""
    if arguments.file is None:
        scenario = Scenario({"snr_db": _DEFAULT_SNR_DB} | link_content(arguments))
    else:
        extra = [name for name in SCENARIO_FLAGS if getattr(arguments, name) is not None]
        if extra:
            raise ValueError(
                f"--{extra[0].replace('_', '-')} does not go with a scenario file; set it in "
                f"{arguments.file}."
            )
        scenario = Scenario.load(arguments.file)
    tables = []
    with inside(scenario.path):
        for setting, builder in scenario._builders():
            levels = builder.snr_db if arguments.snr_db is None else snr_values(arguments.snr_db)
            for title, columns in _tables(builder, np.array(levels), arguments.known):
                cells = [
                    ["SNR dB", *(f"{level:g}" for level in levels)],
                    *([name, *texts] for name, texts in columns.items()),
                ]
                lines = [
                    printable(" | ".join([title, *setting_text(setting)])),
                    *aligned(list(zip(*cells, strict=True))),
                ]
                tables.append("\n".join(lines))
    print("\n\n".join(tables))


def _texts(values: Array, unit: str) -> list[str]:
    return [quantity(value, unit, 5) for value in values]


def _tables(builder: Builder, snr_db: Array, known: list[str]) -> Iterator[tuple[str, dict[str, list[str]]]]:
    (links, sources), targets, spec = builder.links, builder.targets(), builder.spec
    for name, link in links.items():
        title = link_title(name, link.channel.label)
        if isinstance(targets, UniformTargets):
            if len(targets.gains) > 1 or known:
                raise ValueError(
                    "uniform_targets has a bound only for one target, without --known; use [[targets]]."
                )
            prior = ziv_zakai(link, targets.window, snr_db=snr_db, symbols=sources.get(name), seed=spec.seed)
            yield (
                f"Root Ziv-Zakai bound | {title}",
                {"delay": _texts(prior.delay_std, "s"), "Doppler": _texts(prior.doppler_std, "Hz")},
            )
            continue
        found = crb(link, targets, snr_db=snr_db, symbols=sources.get(name), known=known, seed=spec.seed)
        notes = [f"{', '.join(known)} known" if known else "gain unknown"]
        notes += [f"sampled, ±{found.relative_error:.1e}"] * (not found.information.exact)
        for k in range(len(targets)):
            columns = {
                "delay": _texts(found.delay_std[:, k], "s"),
                "range": _texts(found.range_std[:, k], "m"),
                "Doppler": _texts(found.doppler_std[:, k], "Hz"),
            }
            if spec.grid.carrier is not None:
                columns["speed"] = _texts(found.speed_std(spec.grid.carrier)[:, k], "m/s")
            columns["coupling"] = [f"{value:.3f}" for value in found.coupling[:, k]]
            which = [f"target {k}"] * (len(targets) > 1)
            yield " | ".join([f"Root CRB, averaged over symbols, {', '.join(notes)}", title, *which]), columns
