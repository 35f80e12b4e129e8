"""wavebound design."""

import os
from argparse import Namespace
from collections.abc import Mapping
from math import ceil, log10

import attrs

from scenarios._cli.flags import Content
from scenarios._cli.tradeoff import GRID, scenario_of, short_names
from scenarios._cli.values import entries
from scenarios._design.comparison import compare
from scenarios._design.comparison_result import SUMMARY_FILES, frame_files, unrecorded_files
from scenarios._design.designer import goal_of
from scenarios._design.problem import Goal
from scenarios._output import reserved
from scenarios._record import OwnFiles
from scenarios._scenario.build import Builder
from scenarios._scenario.names import fold, full_name, inside
from scenarios._scenario.reading import read
from scenarios._scenario.scenario import Scenario
from scenarios._scenario.schema import WindowSpec, synonyms
from scenarios._scenario.usage import DESIGN
from scenarios._study.workers import check_workers
from waveforms import PSK, Allocation, Constellation, Gaussian, Link
from waveforms._core import checks

_DEFAULTS = {"max_delay": 3, "max_doppler": 1.5, "gains": (1, 0.7, 0.5), "separation": 1}
_SCENE_FLAGS = ("waveform", "channel", *GRID, *_DEFAULTS)


def design(arguments: Namespace) -> None:
    """Design frames, set them against the classic ones, print the conclusion, and write the rest."""
    scenario = scenario_of(arguments, _SCENE_FLAGS, _content)
    workers = check_workers(
        min(os.cpu_count() or 1, 4) if arguments.workers is None else arguments.workers, None
    )
    effort = checks.real("--effort", arguments.effort, 0.01, 100)
    with inside(scenario.path):
        builder = _builder(scenario)
        trials = arguments.trials
        if trials is None and scenario._states("trials"):
            trials = builder.spec.trials
        trials = None if trials is None else checks.integer("--trials", trials, 0, 10_000)
        links = builder.links.links
        named = {short: links[name] for name, short in short_names(links).items()}
        goal = _goal(scenario, builder, named, arguments)
    with reserved(arguments.out) as folder:
        own_files = OwnFiles(folder, "design", unrecorded_files)
        own_files.check_new("a design", SUMMARY_FILES, arguments.overwrite)

        def check_names(rates: list[float]) -> None:
            own_files.check_free(frame_files(named, rates))

        with inside(scenario.path):
            found = compare(
                named, goal, arguments.min_rate, _wraps(arguments), effort, trials, workers, check_names
            )
        with own_files.replacing() as staged:
            best = found.write(staged)
    print(*found.conclusion(), sep="\n")
    print(f"Wrote {best} (the frame), design.png, design.txt, design.csv and the rest to {arguments.out}")


def _builder(scenario: Scenario) -> Builder:
    """Return the scenario's builder, without the pilot frames that unknown data would give its links."""
    scenario._check_keys(DESIGN)
    if scenario._states("data") and scenario._spec().data != "unknown":
        raise ValueError(
            f"data={scenario._spec().data!r} does not go with this command, which compares pilot frames; "
            "remove that key, or call design_frame(..., data='known')."
        )
    content = {key: value for key, value in scenario.content.items() if fold(key) != "data"}
    return next(Scenario(content, scenario.path)._builders()).builder


def _goal(scenario: Scenario, builder: Builder, links: Mapping[str, Link], arguments: Namespace) -> Goal:
    """Return what the scenario and the flags ask of every frame."""
    spec = builder.spec
    goal = goal_of(
        links,
        builder.targets(),
        builder.one_snr_db,
        1 if arguments.min_rate is None else arguments.min_rate,
        source=_data_source(builder),
        max_papr_db=arguments.max_papr_db,
        max_sidelobe=arguments.max_sidelobe,
        gain_phase=spec.gain_phase,
        snr_reference=spec.snr_reference,
        seed=spec.seed,
        known=builder.known(),
    )
    # Only the file's own window counts: a preset's is far wider than any pilots can tell apart.
    stated: object = next((value for key, value in scenario.content.items() if fold(key) == "window"), {})
    return attrs.evolve(goal, searched=builder.grid.sides(read(stated, WindowSpec)))


def _data_source(builder: Builder) -> Constellation | Gaussian | Allocation:
    """Return the alphabet, with any nulls, that the scenario's symbols state for all links."""
    links, sources = builder.links
    first, *others = (sources.get(name, PSK(4)) for name in links)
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
    return {
        "preset": "paper",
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
