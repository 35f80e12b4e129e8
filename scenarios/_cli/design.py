"""wavebound design."""

import os
from argparse import Namespace
from collections.abc import Mapping
from math import ceil, log10

import attrs

from scenarios._cli.flags import Content
from scenarios._cli.tradeoff import GRID, scenario_of, sensing_data, short_names
from scenarios._cli.values import entries
from scenarios._design.comparison import compare
from scenarios._design.goal import Goal
from scenarios._scenario.build import Builder
from scenarios._scenario.names import fold, full_name, inside
from scenarios._scenario.reading import read
from scenarios._scenario.scenario import Scenario
from scenarios._scenario.schema import WindowSpec, synonyms
from scenarios._scenario.usage import DESIGN
from waveforms import QAM, Allocation, Constellation, Gaussian, Link
from waveforms._core import checks

_DEFAULTS = {"max_delay": 3, "max_doppler": 1.5, "gains": (1, 0.7, 0.5), "separation": 1}
_SCENE_FLAGS = ("waveform", "channel", "symbols", *GRID, *_DEFAULTS)


def design(arguments: Namespace) -> None:
    """Design frames, set them against the classic ones, print the conclusion, and write the rest."""
    scenario = scenario_of(arguments, _SCENE_FLAGS, _content)
    workers = min(os.cpu_count() or 1, 4) if arguments.workers is None else arguments.workers
    with inside(scenario.path):
        builder = _builder(scenario)
        trials = arguments.trials
        if trials is None and scenario._states("trials"):
            trials = builder.spec.trials
        links = {short: builder.links.links[name] for name, short in short_names(builder.links.links).items()}
        goal = _goal(scenario, builder, links, arguments)
        comparison = compare(
            links,
            goal,
            arguments.min_rate,
            _wraps(arguments),
            trials,
            workers,
            arguments.out,
            arguments.overwrite,
        )
    print(*comparison._conclusion(), sep="\n")
    best = next(row.file for row in comparison.ranking if row.file)
    print(
        f"Wrote {best} (the best design), design.png, design.txt, design.csv and the rest to {arguments.out}"
    )


def _builder(scenario: Scenario) -> Builder:
    """Return the scenario's builder, without the pilot frames that unknown data would give its links."""
    scenario._check_keys(DESIGN)
    content = {key: value for key, value in scenario.content.items() if fold(key) != "data"}
    return next(Scenario(content, scenario.path)._builders()).builder


def _goal(scenario: Scenario, builder: Builder, links: Mapping[str, Link], arguments: Namespace) -> Goal:
    """Return what the scenario and the flags ask of every frame."""
    spec = builder.spec
    goal = Goal.of(
        links,
        builder.targets(),
        snr_db=builder.one_snr_db,
        known=builder.known(),
        data=sensing_data(scenario),
        source=_data_source(builder),
        user_paths=builder.user_paths(),
        user_snr_db=spec.user_snr_db,
        max_papr_db=arguments.max_papr_db,
        max_sidelobe=arguments.max_sidelobe,
        gain_phase=spec.gain_phase,
        snr_reference=spec.snr_reference,
        effort=arguments.effort,
        seed=spec.seed,
    )
    # Only the file's own window counts: a preset's is far wider than any pilots can tell apart.
    stated: object = next((value for key, value in scenario.content.items() if fold(key) == "window"), {})
    return attrs.evolve(goal, window=builder.grid.sides(read(stated, WindowSpec)))


def _data_source(builder: Builder) -> Constellation | Gaussian | Allocation:
    """Return the alphabet, with any nulls, that the scenario's symbols state for all links."""
    links, sources = builder.links
    first, *others = (sources.get(name, QAM(64)) for name in links)
    alphabet = first.source if isinstance(first, Allocation) else first
    if not isinstance(alphabet, Constellation | Gaussian):
        raise ValueError(
            f"symbols is {checks.show(first)}, but a design chooses the pilots itself; name only the data's "
            'alphabet and any nulls, as in symbols = { type = "qam", order = 64 }.'
        )
    if any(other != first for other in others):
        raise ValueError(
            "symbols differ among the waveforms, but a design compares like with like; keep one."
        )
    return first if isinstance(first, Allocation) else alphabet


def _given(arguments: Namespace, name: str) -> object:
    return _DEFAULTS[name] if getattr(arguments, name) is None else getattr(arguments, name)


def _wraps(arguments: Namespace) -> list[float] | None:
    """The chirp rates to try: those given; or, unless a file or --waveform states one, odd ones."""
    if arguments.n_wraps is not None or arguments.file is not None:
        return arguments.n_wraps
    tables = entries("--waveform", arguments.waveform or ["afdm"])
    stated = [
        set(map(full_name, each)) & set(synonyms("n_wraps"))
        for each in tables
        if fold(each["type"]) == "afdm"
    ]
    enough = 2 * ceil(checks.real("--max-doppler", _given(arguments, "max_doppler"), 0)) + 1
    return sorted({1.0, max(enough - 2, 1), enough, enough + 2}) if stated and not any(stated) else None


def _content(arguments: Namespace) -> Content:
    """The scenario of the flags."""
    latest, fastest, separation = (
        checks.real(f"--{name.replace('_', '-')}", _given(arguments, name), 0)
        for name in ("max_delay", "max_doppler", "separation")
    )
    gains = [
        checks.positive("--gains", each) for each in checks.vector("--gains", _given(arguments, "gains"))
    ]
    alphabet, *others = entries("--symbols", [arguments.symbols or "qam,order=64"])
    if others:
        raise ValueError(f"--symbols {arguments.symbols} names several alphabets; keep one.")
    return {
        "preset": "paper",
        "symbols": alphabet,
        "snr_db": 15,
        "gain_phase": "independent",
        "grid": {"n_subcarriers": 64}
        | {name: value for name in GRID if (value := getattr(arguments, name)) is not None},
        "waveforms": entries("--waveform", arguments.waveform or ["ofdm", "afdm"]),
        "channels": entries("--channel", [arguments.channel or "band-limited"]),
        "uniform_targets": {
            "gains_db": [20 * log10(each) for each in gains],
            "separation": separation,
            "window": {"delay_samples": [0, latest], "doppler_bins": [-fastest, fastest]},
        },
    }
