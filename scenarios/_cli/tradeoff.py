"""The command `wavebound tradeoff`, which sweeps the pilots' share of the energy in a scenario."""

import warnings
from argparse import Namespace
from collections.abc import Callable, Mapping, Sequence
from math import ceil, floor, log10
from typing import Any

from estimators import Estimator, MaximumLikelihood, PilotAidedML
from scenarios._cli.flags import Content, builder_of
from scenarios._cli.grid_flags import GRID_FLAGS
from scenarios._cli.link_flags import flag
from scenarios._cli.values import entries
from scenarios._communication import tradeoff as library
from scenarios._communication.tradeoff_result import Tradeoff
from scenarios._scenario.build import Builder
from scenarios._scenario.names import fold, full_name, inside, replaced
from scenarios._scenario.scenario import Scenario
from scenarios._scenario.schema import synonyms
from scenarios._scenario.usage import TRADEOFF
from scenarios._study.plan import StudyWarning
from waveforms import Link, PilotFrame
from waveforms._core import checks

GRID = tuple(GRID_FLAGS)
_SCENE_FLAGS = ("waveform", "n_wraps", "channel", "path", *GRID)
_WAVEFORMS = (
    "afdm,symbols=embedded",
    "afdm,symbols=superimposed",
    "ofdm,symbols=comb",
    "otfs,symbols=embedded",
)
# Each default path has a delay in samples, a Doppler in subcarrier spacings, a gain in dB and a phase in °.
_PATHS = ((0.4, 1.3, 0, 0), (1.31, -1.2, 20 * log10(0.7), 90), (1.9, 0.4, 20 * log10(0.5), 180))
_SNR_DB = 15


def tradeoff(arguments: Namespace) -> None:
    """Sweep the pilot share, print what wins where, and write the table and figures."""
    warnings.simplefilter("ignore", StudyWarning)  # the notes end the conclusion
    scenario = scenario_of(arguments, _SCENE_FLAGS, _content)
    with inside(scenario.path):
        data = sensing_data(scenario)
        # The frames have pilots either way, and these defaults come with unknown data.
        scenario = Scenario(replaced(scenario.content, data="unknown"), scenario.path)
        print(*_run(scenario, arguments, data)._conclusion(), sep="\n")
    print(f"Wrote tradeoff.csv, tradeoff.json, tradeoff.txt and the figures to {arguments.out}")


def scenario_of(
    arguments: Namespace, flags: Sequence[str], content: Callable[[Namespace], Content]
) -> Scenario:
    """Return the file's scenario, or else the `content` of the `flags`, with any --snr-db and --seed."""
    if arguments.file is None:
        scenario = Scenario(content(arguments))
    else:
        for name in flags:
            if getattr(arguments, name) is not None:
                raise ValueError(
                    f"{flag(name)} does not go with a scenario file; set it in {arguments.file}."
                )
        scenario = Scenario.load(arguments.file)
    overrides = given_flags(arguments, ("snr_db", "seed"))
    return Scenario(replaced(scenario.content, **overrides), scenario.path)


def given_flags(arguments: Namespace, names: Sequence[str]) -> Content:
    """Return the values of those flags among `names` that are on the command line."""
    return {name: getattr(arguments, name) for name in names if getattr(arguments, name) is not None}


def sensing_data(scenario: Scenario) -> str:
    """Return what the sensing receiver knows of the data: nothing, unless the scenario says so."""
    data = scenario._spec().data if scenario._states("data") else "unknown"
    if data == "both":
        raise ValueError("data='both' does not go with this command, which ranks by one bound; keep one.")
    return data


def _content(arguments: Namespace) -> Content:
    """Return the scenario that the flags describe. Its window, and so each guard, just holds the paths."""
    paths = [[checks.real("--path", value) for value in path] for path in arguments.path or _PATHS]
    max_delay = max(checks.real("The delay of --path", path[0], 0) for path in paths)
    max_doppler = max(abs(path[1]) for path in paths)
    doppler_reach = floor(2 * max_doppler + 0.1) / 2 + 0.5  # subcarrier spacings, rounded up to the next half
    content: Content = {
        "preset": "paper",
        "snr_db": _SNR_DB,
        "grid": given_flags(arguments, GRID),
        "channels": entries("--channel", [arguments.channel or "cyclic"]),
        "targets": [
            dict(zip(("delay_samples", "doppler_bins", "gain_db", "phase_deg"), path, strict=True))
            for path in paths
        ],
    }
    grid = builder_of(content).grid.keywords
    # A whole delay gets one more sample of room, if the prefix allows that.
    delay_reach = max(ceil(max_delay), min(floor(max_delay) + 1, grid["prefix_length"]))
    content["window"] = {"delay_samples": [0, delay_reach], "doppler_bins": [-doppler_reach, doppler_reach]}
    content["waveforms"] = _waveform_tables(arguments, grid, doppler_reach)
    return content


def _waveform_tables(arguments: Namespace, grid: Mapping[str, Any], doppler_reach: float) -> list[Content]:
    """Return the waveforms of the flags, with defaults for Dopplers within ±`doppler_reach` spacings."""
    tables = entries("--waveform", arguments.waveform or _WAVEFORMS)
    n_wraps = 2 * ceil(doppler_reach) + 1 if arguments.n_wraps is None else arguments.n_wraps
    n_wraps_used = False
    for table in tables:
        kind = fold(table["type"])
        keys = set(map(full_name, table))
        if kind == "afdm" and keys.isdisjoint(synonyms("n_wraps")):
            table["n_wraps"] = n_wraps
            n_wraps_used = True
        if kind == "otfs" and grid["n_symbols"] == 1 and keys.isdisjoint((*GRID, "prefix_per")):
            # One symbol of OTFS would be a single carrier. So its samples are rearranged as a grid, with the
            # fewest symbols that divide them and span the Dopplers.
            size = grid["n_subcarriers"]
            candidates = range(floor(2 * doppler_reach) + 1, size)
            n_symbols = next((count for count in candidates if size % count == 0), 1)
            table.update(n_subcarriers=size // n_symbols, n_symbols=n_symbols, prefix_per="frame")
        frame = table.get("symbols")
        layout = frame.get("type") if isinstance(frame, dict) else frame
        if layout and "name" not in keys:
            table["name"] = f"{table['type'].upper()} {layout}"
    if arguments.n_wraps is not None and not n_wraps_used:
        raise ValueError(f"--n-wraps {n_wraps:g} applies to no waveform; add an afdm, or leave it out.")
    return tables


def _run(scenario: Scenario, arguments: Namespace, data: str) -> Tradeoff:
    """Compute the scenario's trade-off and write its files."""
    scenario._check_keys(TRADEOFF)
    variants = list(scenario._builders())
    if set(variants[0].setting) - {"pilot_share"}:
        raise ValueError(
            f"sweep holds {', '.join(variants[0].setting)}, but a trade-off sweeps pilot_share alone; remove "
            "the rest."
        )
    swept = [variant.setting["pilot_share"] for variant in variants if variant.setting]
    # The layout is taken from one share. It is the nearest to a half, as a share of 1 has no data to scale.
    builder = min(variants, key=lambda variant: abs(variant.setting.get("pilot_share", 0) - 0.5)).builder
    links, sources = builder.links
    frames = {name: source for name, source in sources.items() if isinstance(source, PilotFrame)}
    for name in links:
        if name not in frames:
            raise ValueError(f'{name} has no pilot frame; give it one, such as symbols = "comb".')
    names = short_names(links)
    trials = builder.spec.trials if scenario._states("trials") else library.TRIALS
    trials = checks.integer("trials", trials if arguments.trials is None else arguments.trials)
    return library.tradeoff(
        {names[name]: link for name, link in links.items()},
        builder.targets(),
        snr_db=builder.one_snr_db,
        symbols={names[name]: frame for name, frame in frames.items()},
        pilot_shares=arguments.pilot_shares or swept or library.SHARES,
        known=builder.known(),
        csi=arguments.csi,
        data=data,
        user_paths=builder.user_paths(),
        user_snr_db=builder.spec.user_snr_db,
        estimator=_estimator(builder, scenario._states("estimators"), data) if trials else None,
        trials=trials,
        snr_reference=builder.spec.snr_reference,
        seed=builder.spec.seed,
        workers=arguments.workers,
        out=arguments.out,
        overwrite=arguments.overwrite,
    )


def short_names(links: Mapping[str, Link]) -> dict[str, str]:
    """Map each link's name to a shorter one without the channel, if all links have the same channel."""
    if len({link.channel.label for link in links.values()}) != 1:
        return {name: name for name in links}
    return {name: name.removesuffix(f", {link.channel.label}") for name, link in links.items()}


def _estimator(builder: Builder, stated: bool, data: str) -> Estimator:
    """Return the scenario's one estimator if it is `stated`, or else maximum likelihood for such `data`."""
    if not stated:
        kind = PilotAidedML if data == "unknown" else MaximumLikelihood
        return kind(builder.window(), n_targets=builder.target_count())
    (estimator, estimator_data), *others = builder.estimators().values()
    if estimator_data not in ("unknown", data):
        raise ValueError(
            f"an estimator has data={estimator_data!r}, but this trade-off has data={data!r}; remove that "
            "key."
        )
    if others:
        raise ValueError(
            f"estimators holds {1 + len(others)} entries, but a trade-off simulates only one; keep one."
        )
    return estimator
