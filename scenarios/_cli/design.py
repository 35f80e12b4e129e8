"""The command `wavebound design`, which designs pilot frames and compares them with the classic ones."""

import os
from argparse import Namespace
from collections.abc import Mapping
from math import ceil, log10

import attrs

from scenarios._cli.flags import Content
from scenarios._cli.tradeoff import GRID, given_flags, scenario_of, sensing_data, short_names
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
    """Design frames, compare them with the classic ones, print the conclusion, and write the rest."""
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
            "symbols differ among the waveforms, but a design compares frames with the same data; keep one."
        )
    return first if isinstance(first, Allocation) else alphabet


def _flag_value(arguments: Namespace, name: str) -> object:
    """Return the value of a scene flag, or its default."""
    return _DEFAULTS[name] if getattr(arguments, name) is None else getattr(arguments, name)


def _wraps(arguments: Namespace) -> list[float] | None:
    """Return AFDM's values of `n_wraps` to try, or None to keep those that the waveforms have.

    Without --n-wraps, a file or a value in --waveform, they are 1 and the odd numbers around the smallest
    that spans the Dopplers.
    """
    if arguments.n_wraps is not None or arguments.file is not None:
        return arguments.n_wraps
    tables = entries("--waveform", arguments.waveform or ["afdm"])
    afdm_keys = [set(map(full_name, table)) for table in tables if fold(table["type"]) == "afdm"]
    max_doppler = checks.real("--max-doppler", _flag_value(arguments, "max_doppler"), 0)
    if not afdm_keys or any(keys.intersection(synonyms("n_wraps")) for keys in afdm_keys):
        return None
    enough = 2 * ceil(max_doppler) + 1
    return sorted({1.0, max(enough - 2, 1), enough, enough + 2})


def _content(arguments: Namespace) -> Content:
    """Return the scenario that the flags describe, whose paths lie at random in a window."""
    max_delay = checks.real("--max-delay", _flag_value(arguments, "max_delay"), 0)
    max_doppler = checks.real("--max-doppler", _flag_value(arguments, "max_doppler"), 0)
    separation = checks.real("--separation", _flag_value(arguments, "separation"), 0)
    stated_gains = checks.vector("--gains", _flag_value(arguments, "gains"))
    gains = [checks.positive("--gains", gain) for gain in stated_gains]
    alphabet, *others = entries("--symbols", [arguments.symbols or "qam,order=64"])
    if others:
        raise ValueError(f"--symbols {arguments.symbols} names several alphabets; keep one.")
    return {
        "preset": "paper",
        "symbols": alphabet,
        "snr_db": 15,
        "gain_phase": "independent",
        "grid": {"n_subcarriers": 64} | given_flags(arguments, GRID),
        "waveforms": entries("--waveform", arguments.waveform or ["ofdm", "afdm"]),
        "channels": entries("--channel", [arguments.channel or "band-limited"]),
        "uniform_targets": {
            "gains_db": [20 * log10(gain) for gain in gains],
            "separation": separation,
            "window": {"delay_samples": [0, max_delay], "doppler_bins": [-max_doppler, max_doppler]},
        },
    }
