"""Command-line flags as a scenario, so that flags and files share one meaning."""

from argparse import Namespace
from collections.abc import Iterable
from typing import Any

from scenarios._cli.link_flags import WINDOW_FLAGS, flag
from scenarios._cli.values import array_table, entries, snr_values
from scenarios._scenario.build import Builder
from scenarios._scenario.catalogue import FRAMES, find_ours
from scenarios._scenario.coordinates import COORDINATES, KEYS
from scenarios._scenario.defaults import PRESETS
from scenarios._scenario.names import fold, full_name, inside, match
from scenarios._scenario.reading import read
from scenarios._scenario.scenario import Scenario
from scenarios._scenario.schema import VERSION, Entry, synonyms
from waveforms import BandLimitedChannel, Channel, ChirpChannel, CyclicChannel, Link, Waveform
from waveforms._core import model_of

Content = dict[str, Any]
"""A scenario's tables, while flags are being added to them."""

_GRID = ("n_subcarriers", "n_symbols", "prefix_length", "sample_rate", "carrier", "wave_speed")
_TARGET = tuple(key for keys in KEYS.values() for key in keys)
_SENT = ("preset", "waveform", "n_wraps", "symbols", "seed", "pilot_share", "rx", "tx")
SCENARIO_FLAGS = (*_SENT, "channel", "fluctuation", "accelerating", *_GRID, *_TARGET, *WINDOW_FLAGS)


def _given(arguments: Namespace, names: Iterable[str]) -> Content:
    return {name: getattr(arguments, name) for name in names if getattr(arguments, name, None) is not None}


def builder_of(content: Content) -> Builder:
    """The builder of a scenario with no sweep."""
    return next(Scenario(content)._builders()).builder


def waveform_content(arguments: Namespace, default: str) -> Content:
    """The scenario of the flags that describe what is sent."""
    waveforms = entries("--waveform", arguments.waveform or [default])
    if arguments.n_wraps is not None:
        chirped = [
            each
            for each in waveforms
            if fold(each["type"]) == "afdm"
            and not {full_name(key) for key in each} & set(synonyms("n_wraps"))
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


def link_content(arguments: Namespace) -> Content:
    """The scenario of the flags that describe waveforms, arrays, channels, target, window and SNR."""
    content = waveform_content(arguments, "afdm,ofdm") | _given(
        arguments, ("data", "fluctuation", "accelerating")
    )
    for side, text in _given(arguments, ("rx", "tx")).items():
        content[f"{side}_array"] = array_table(flag(side), text)
    content["window"] = {
        WINDOW_FLAGS[name].key: each for name, each in _given(arguments, WINDOW_FLAGS).items()
    }
    content["targets"] = [_target(content, _given(arguments, _TARGET))]
    if arguments.snr_db is not None:
        content["snr_db"] = snr_values(arguments.snr_db)
    if arguments.pilot_share is not None:
        _share_pilots(content, arguments.pilot_share)
    if arguments.channel is not None:
        content["channels"] = entries("--channel", arguments.channel)
    else:
        _add_default_channels(content)
    _widen_window(content)
    return content


def _target(content: Content, given: Content) -> Content:
    """The preset's target, moved to where the flags put it, or else to where the window knows it to be."""
    target = dict(PRESETS[content["preset"]]["targets"])
    known = {key: low for key, (low, high) in content["window"].items() if low == high}
    for layer in (known, given):
        cleared = {synonym for key in layer for synonym in synonyms(key)}
        target = {key: value for key, value in target.items() if key not in cleared} | layer
    return target


def _share_pilots(content: Content, share: float) -> None:
    """Give `share` to each pilot frame that does not state its own."""
    spec, shared = builder_of(content).spec, False
    for table, entry in zip(content["waveforms"], spec.waveforms or (), strict=True):
        key = next((key for key in entry.options if fold(key) == "symbols"), "symbols")
        source = read(entry.options[key], Entry) if key in entry.options else spec.symbols
        if source is None or not find_ours(source.type, FRAMES):
            continue
        if (key not in table and spec.symbols is None) or "pilot_share" not in map(fold, source.options):
            table[key], shared = {"type": source.type, **source.options, "pilot_share": share}, True
    if not shared:
        raise ValueError(
            f"--pilot-share {share:g} applies to no frame; add --data unknown or --symbols comb, or leave "
            "it out."
        )


def _add_default_channels(content: Content) -> None:
    """The band-limited channel, and beside it the paper's for each waveform that it can carry.

    Unknown data are far quicker in the cyclic channel, so they get that if it carries every waveform.
    """
    builder = builder_of(content)
    waveforms = [each.waveform for each in builder.links.links.values()]
    if builder.spec.data != "known":
        if all(_carries(CyclicChannel(), each) for each in waveforms):
            content["channels"] = ["cyclic"]
    elif content["preset"] != "vehicular":  # the paper's channel costs N², and would take hours there
        content["channels"] = ["lyu-shi", "band-limited"]
        for table, waveform in zip(content["waveforms"], waveforms, strict=True):
            if not _carries(ChirpChannel.lyu_shi(), waveform):
                table["channels"] = [BandLimitedChannel().label]


def _carries(channel: Channel, waveform: Waveform) -> bool:
    try:
        Link(waveform, channel)
    except ValueError:
        return False
    return True


def _widen_window(content: Content) -> None:
    """Where the preset's window does not hold the target, reach one sample or bin past it."""
    builder = builder_of(content)
    (target,), rate = builder.fixed_targets(), builder.grid.keywords["sample_rate"]
    for link in builder.links.links.values():
        model_of(link).units.locate([target])
    margins = {"delay": 1 / rate, "doppler": rate / builder.grid.keywords["n_subcarriers"]}
    for name, (low, high) in builder.sides().items():
        value = getattr(target, name)
        if content["window"].keys().isdisjoint(KEYS[name]) and not low <= value <= high:
            content["window"][name] = [min(low, value - margins[name]), max(high, value + margins[name])]


def pin_known(content: Content, names: Iterable[str]) -> None:
    """Close the window on the target in each of these coordinates."""
    (target,) = builder_of(content).fixed_targets()
    for given in names:
        with inside("--known"):
            name = match("coordinate", given, COORDINATES)
        window = {key: each for key, each in content["window"].items() if key not in KEYS[name]}
        content["window"] = window | {name: [getattr(target, name)] * 2}
