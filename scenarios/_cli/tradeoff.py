"""wavebound tradeoff."""

import warnings
from argparse import Namespace
from collections.abc import Callable, Mapping, Sequence
from math import ceil, floor, log10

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
    """That of a file, or the `content` of the `flags`, with any SNR and seed from the command line."""
    if arguments.file is None:
        scenario = Scenario(content(arguments))
    else:
        for name in flags:
            if getattr(arguments, name) is not None:
                raise ValueError(
                    f"{flag(name)} does not go with a scenario file; set it in {arguments.file}."
                )
        scenario = Scenario.load(arguments.file)
    given = {name: value for name in ("snr_db", "seed") if (value := getattr(arguments, name)) is not None}
    return Scenario(replaced(scenario.content, **given), scenario.path)


def sensing_data(scenario: Scenario) -> str:
    """Return what the sensing receiver knows of the data: nothing, unless the scenario says so."""
    data = scenario._spec().data if scenario._states("data") else "unknown"
    if data == "both":
        raise ValueError("data='both' does not go with this command, which ranks by one bound; keep one.")
    return data


def _content(arguments: Namespace) -> Content:
    """The scenario of the flags. Its window, and so each guard, just holds the paths."""
    paths = [[checks.real("--path", value) for value in path] for path in arguments.path or _PATHS]
    latest = max(checks.real("The delay of --path", path[0], 0) for path in paths)
    fastest = max(abs(path[1]) for path in paths)
    reach = floor(2 * fastest + 0.1) / 2 + 0.5  # subcarrier spacings, to the next half
    content: Content = {
        "preset": "paper",
        "snr_db": _SNR_DB,
        "grid": {name: value for name in GRID if (value := getattr(arguments, name)) is not None},
        "channels": entries("--channel", [arguments.channel or "cyclic"]),
        "targets": [
            dict(zip(("delay_samples", "doppler_bins", "gain_db", "phase_deg"), path, strict=True))
            for path in paths
        ],
    }
    grid = builder_of(content).grid.keywords
    delays = max(ceil(latest), min(floor(latest) + 1, grid["prefix_length"]))
    content["window"] = {"delay_samples": [0, delays], "doppler_bins": [-reach, reach]}
    content["waveforms"] = entries("--waveform", arguments.waveform or _WAVEFORMS)
    wraps = arguments.n_wraps
    for table in content["waveforms"]:
        kind, keys, size = fold(table["type"]), set(map(full_name, table)), grid["n_subcarriers"]
        if kind == "afdm" and keys.isdisjoint(synonyms("n_wraps")):
            table["n_wraps"], wraps = (
                2 * ceil(reach) + 1 if arguments.n_wraps is None else arguments.n_wraps,
                None,
            )
        if kind == "otfs" and grid["n_symbols"] == 1 and keys.isdisjoint((*GRID, "prefix_per")):
            # One symbol of OTFS would be a single carrier, so it gets the same samples as a grid.
            rows = next((k for k in range(floor(2 * reach) + 1, size) if size % k == 0), 1)
            table.update(n_subcarriers=size // rows, n_symbols=rows, prefix_per="frame")
        frame = table.get("symbols")
        layout = frame.get("type") if isinstance(frame, dict) else frame
        if layout and "name" not in keys:
            table["name"] = f"{table['type'].upper()} {layout}"
    if wraps is not None:
        raise ValueError(f"--n-wraps {wraps:g} applies to no waveform; add an afdm, or leave it out.")
    return content


def _run(scenario: Scenario, arguments: Namespace, data: str) -> Tradeoff:
    scenario._check_keys(TRADEOFF)
    variants = list(scenario._builders())
    if set(variants[0].setting) - {"pilot_share"}:
        raise ValueError(
            f"sweep holds {', '.join(variants[0].setting)}, but a trade-off sweeps pilot_share alone; remove "
            "the rest."
        )
    swept = [each.setting["pilot_share"] for each in variants if each.setting]
    # The layout is taken from one share. One of 1 would leave no data to share out again.
    builder = min(variants, key=lambda each: abs(each.setting.get("pilot_share", 0) - 0.5)).builder
    links, sources = builder.links
    frames = {name: source for name, source in sources.items() if isinstance(source, PilotFrame)}
    if missing := [name for name in links if name not in frames]:
        raise ValueError(f'{missing[0]} has no pilot frame; give it, say, symbols = "comb".')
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
    """Each link's name, without its channel if all have the same."""
    alike = len({link.channel.label for link in links.values()}) == 1
    return {name: name.removesuffix(f", {link.channel.label}" * alike) for name, link in links.items()}


def _estimator(builder: Builder, stated: bool, data: str) -> Estimator:
    if not stated:
        kind = PilotAidedML if data == "unknown" else MaximumLikelihood
        return kind(builder.window(), n_targets=builder.target_count())
    (estimator, its_data), *others = builder.estimators().values()
    if its_data not in ("unknown", data):
        raise ValueError(
            f"an estimator has data={its_data!r}, but this trade-off's are {data}; remove that key."
        )
    if others:
        raise ValueError(f"estimators holds {1 + len(others)} entries, but the markers are one's; keep one.")
    return estimator
