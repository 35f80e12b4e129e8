"""Command-line flags as a scenario, so that flags and files share one meaning."""

import re
import tomllib
from argparse import Namespace
from collections.abc import Iterable
from typing import Any

from scenarios._cli.typed import number
from scenarios._scenario.build import Builder
from scenarios._scenario.defaults import PRESETS
from scenarios._scenario.names import fold, full_name, inside, match
from scenarios._scenario.scenario import Scenario
from scenarios._scenario.schema import CONVERTER, VERSION, Steps, rivals
from waveforms import BandLimitedChannel, ChirpChannel, Link
from waveforms._core import model_of

_GRID = ("n_subcarriers", "n_symbols", "prefix_length", "sample_rate", "carrier")
_TARGET = (*rivals("delay"), *rivals("doppler"))
SCENARIO_FLAGS = ("preset", "waveform", "n_wraps", "symbols", "seed", "channel", *_GRID, *_TARGET)


def _given(arguments: Namespace, names: Iterable[str]) -> dict[str, Any]:
    return {name: getattr(arguments, name) for name in names if getattr(arguments, name, None) is not None}


def entries(flag: str, words: Iterable[str]) -> list[dict[str, Any]]:
    """Words such as "afdm,c2=0,ofdm" as tables: a type starts one, and key=value adds to it."""
    tables: list[dict[str, Any]] = []
    for part in re.findall(r"(?:\[[^]]*]|[^,])+", ",".join(words)):  # a comma inside […] is a list's
        key, is_option, text = part.partition("=")
        if not is_option:
            tables.append({"type": part})
            continue
        if not tables:
            raise ValueError(f"{flag} {part} names no type; write TYPE,{part}.")
        try:
            tables[-1][key] = tomllib.loads(
                f"value = {text.lower() if fold(text) in ('true', 'false') else text}"
            )["value"]
        except tomllib.TOMLDecodeError:
            tables[-1][key] = text
    return tables


def snr_values(words: Iterable[str]) -> list[float]:
    """Words that are numbers or START:STOP:STEP."""
    values: list[float] = []
    for word in filter(None, ",".join(words).split(",")):
        try:
            parts = dict(zip(("start", "stop", "step"), map(number, word.split(":", 2)), strict=False))
        except ValueError:
            raise ValueError(
                f"--snr-db {word} is not a number; pass values in dB, or START:STOP:STEP."
            ) from None
        with inside(f"--snr-db {word}"):
            values += CONVERTER.structure(parts if len(parts) > 1 else parts["start"], Steps).values
    return values


def builder_of(content: dict[str, Any]) -> Builder:
    """The builder of a scenario with no sweep."""
    return next(Scenario(content)._builders())[1]


def waveform_content(arguments: Namespace, default: str) -> dict[str, Any]:
    """The scenario of the flags that describe what is sent."""
    waveforms = entries("--waveform", arguments.waveform or [default])
    if arguments.n_wraps is not None:
        chirped = [
            each
            for each in waveforms
            if fold(each["type"]) == "afdm" and not {full_name(key) for key in each} & set(rivals("n_wraps"))
        ]
        if not chirped:
            raise ValueError(
                f"--n-wraps {arguments.n_wraps:g} applies to no waveform; add --waveform afdm, or leave it "
                "out."
            )
        for each in chirped:
            each["n_wraps"] = arguments.n_wraps
    preset = match("preset", arguments.preset or "paper", PRESETS)
    content = {"version": VERSION, "preset": preset, "grid": _given(arguments, _GRID), "waveforms": waveforms}
    if arguments.symbols is not None:
        sources = entries("--symbols", [arguments.symbols])
        if len(sources) != 1:
            raise ValueError(f"--symbols {arguments.symbols} names {len(sources)} sources; pass one.")
        content["symbols"] = sources[0]
    return content | _given(arguments, ("seed", "trials"))


def link_content(arguments: Namespace) -> dict[str, Any]:
    """The scenario of the flags that describe waveforms, channels, target and SNR."""
    content, target = waveform_content(arguments, "afdm,ofdm"), _given(arguments, _TARGET)
    replaced = {rival for key in target for rival in rivals(key)}
    kept = {key: value for key, value in PRESETS[content["preset"]]["targets"].items() if key not in replaced}
    content["targets"] = [kept | target]
    if arguments.snr_db is not None:
        content["snr_db"] = snr_values(arguments.snr_db)
    if arguments.channel is not None:
        content["channels"] = entries("--channel", arguments.channel)
    elif content["preset"] != "vehicular":  # the paper's channel costs N², and would take hours there
        _add_default_channels(content)
    return content


def _add_default_channels(content: dict[str, Any]) -> None:
    """Both channels, but the paper's only for the waveforms that it can carry."""
    builder = builder_of(content)
    built = builder.waveforms()
    content["channels"] = ["lyu-shi", "band-limited"]
    for table, (waveform, _) in zip(content["waveforms"], built, strict=True):
        try:
            Link(waveform, ChirpChannel.lyu_shi())
        except ValueError:
            table["channels"] = [BandLimitedChannel().label]


def add_window(content: dict[str, Any], arguments: Namespace) -> None:
    """The window of the flags; or the preset's, widened where it does not hold the target."""
    content["window"] = {
        name: limits for name in ("delay", "doppler") if (limits := getattr(arguments, f"{name}_window"))
    }
    builder = builder_of(content)
    (target,), rate = builder.fixed_targets(), builder.grid["sample_rate"]
    if not builder.grid["prefix_length"] and "delay" not in content["window"]:
        raise ValueError("--prefix-length 0 leaves no delays to search; pass --delay-window LOWEST HIGHEST.")
    window, margins = builder.window(), {"delay": 1 / rate, "doppler": rate / builder.grid["n_subcarriers"]}
    for link in builder.links[0].values():
        model_of(link).locate([target])
    for name, margin in margins.items():
        (low, high), value = getattr(window, name), getattr(target, name)
        if name not in content["window"] and not low <= value <= high:
            content["window"][name] = [min(low, value - margin), max(high, value + margin)]
