"""Turns command-line flags into a scenario, so that flags and files share one meaning."""

from argparse import Namespace
from collections.abc import Iterable
from typing import Any

from scenarios._cli.grid_flags import GRID_FLAGS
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

_GRID = (*GRID_FLAGS, "carrier", "wave_speed")
_TARGET = tuple(key for keys in KEYS.values() for key in keys)
_SENT = ("preset", "waveform", "n_wraps", "symbols", "seed", "pilot_share", "rx", "tx")
_SWITCHES = ("accelerating", "bistatic", "near_field")
# The flags that describe a scenario, and so do not go with a scenario file.
SCENARIO_FLAGS = (*_SENT, "channel", "fluctuation", *_SWITCHES, *_GRID, *_TARGET, *WINDOW_FLAGS)


def _given(arguments: Namespace, names: Iterable[str]) -> Content:
    """Return the values of those flags among `names` that were given."""
    return {name: getattr(arguments, name) for name in names if getattr(arguments, name, None) is not None}


def builder_of(content: Content) -> Builder:
    """Return the builder of a scenario with no sweep."""
    return next(Scenario(content)._builders()).builder


def waveform_content(arguments: Namespace, default: str) -> Content:
    """Return the scenario of the flags that describe what is sent, with `default` for --waveform."""
    waveforms = entries("--waveform", arguments.waveform or [default])
    if arguments.n_wraps is not None:
        _set_wraps(waveforms, arguments.n_wraps)
    preset = match("preset", arguments.preset or "paper", PRESETS)
    content = {"version": VERSION, "preset": preset, "grid": _given(arguments, _GRID), "waveforms": waveforms}
    if arguments.symbols is not None:
        sources = entries("--symbols", [arguments.symbols])
        if len(sources) != 1:
            raise ValueError(f"--symbols {arguments.symbols} names {len(sources)} sources; pass one.")
        content["symbols"] = sources[0]
    return content | _given(arguments, ("seed", "trials"))


def _set_wraps(waveforms: list[Content], n_wraps: float) -> None:
    """Give `n_wraps` to each AFDM waveform that does not state its chirp rate."""
    applied = False
    for table in waveforms:
        states_chirp_rate = any(full_name(key) in synonyms("n_wraps") for key in table)
        if fold(table["type"]) == "afdm" and not states_chirp_rate:
            table["n_wraps"] = n_wraps
            applied = True
    if not applied:
        raise ValueError(
            f"--n-wraps {n_wraps:g} applies to no waveform; add --waveform afdm, or leave it out."
        )


def link_content(arguments: Namespace) -> Content:
    """Return the scenario of the flags that describe waveforms, arrays, channels, target, window and SNR."""
    content = waveform_content(arguments, "afdm,ofdm")
    content |= _given(arguments, ("data", "fluctuation", *_SWITCHES))
    for side, text in _given(arguments, ("rx", "tx")).items():
        content[f"{side}_array"] = array_table(flag(side), text)
    content["window"] = {
        WINDOW_FLAGS[name].key: limits for name, limits in _given(arguments, WINDOW_FLAGS).items()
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
    """Return the preset's target, moved to where the flags put it, or else to where the window fixes it."""
    target = dict(PRESETS[content["preset"]]["targets"])
    known = {key: low for key, (low, high) in content["window"].items() if low == high}
    for layer in (known, given):
        cleared = {synonym for key in layer for synonym in synonyms(key)}
        target = {key: value for key, value in target.items() if key not in cleared} | layer
    return target


def _share_pilots(content: Content, share: float) -> None:
    """Give `share` to each pilot frame that does not state its own."""
    spec = builder_of(content).spec
    applied = False
    for table, entry in zip(content["waveforms"], spec.waveforms or (), strict=True):
        # The completed entry also holds the default frame of a waveform whose table states no symbols.
        key = next((key for key in entry.options if fold(key) == "symbols"), "symbols")
        source = read(entry.options[key], Entry) if key in entry.options else spec.symbols
        if source is None or not find_ours(source.type, FRAMES):
            continue
        is_default_frame = key not in table and spec.symbols is None
        if is_default_frame or "pilot_share" not in map(fold, source.options):
            table[key] = {"type": source.type, **source.options, "pilot_share": share}
            applied = True
    if not applied:
        raise ValueError(
            f"--pilot-share {share:g} applies to no frame; add --data unknown or --symbols comb, or leave "
            "it out."
        )


def _add_default_channels(content: Content) -> None:
    """Add the band-limited channel, and beside it the paper's for each waveform that it can carry.

    Unknown data are far quicker in the cyclic channel, so that is used for them if it carries every waveform.
    """
    builder = builder_of(content)
    waveforms = [link.waveform for link in builder.links.links.values()]
    if builder.spec.data != "known":
        if all(_carries(CyclicChannel(), waveform) for waveform in waveforms):
            content["channels"] = ["cyclic"]
    elif content["preset"] != "vehicular":  # the paper's channel costs N², and would take hours there
        content["channels"] = ["lyu-shi", "band-limited"]
        for table, waveform in zip(content["waveforms"], waveforms, strict=True):
            if not _carries(ChirpChannel.lyu_shi(), waveform):
                table["channels"] = [BandLimitedChannel().label]


def _carries(channel: Channel, waveform: Waveform) -> bool:
    """Return whether the two make a valid link."""
    try:
        Link(waveform, channel)
    except ValueError:
        return False
    return True


def _widen_window(content: Content) -> None:
    """Where the preset's window does not hold the target, extend it to one sample or bin past the target."""
    builder = builder_of(content)
    (target,) = builder.fixed_targets()
    for link in builder.links.links.values():
        model_of(link).units.locate([target])  # refuses a target that the link cannot have
    margins = {"delay": builder.grid.factor("delay_samples"), "doppler": builder.grid.factor("doppler_bins")}
    for name, (low, high) in builder.sides().items():
        value = getattr(target, name)
        is_stated = any(key in content["window"] for key in KEYS[name])
        if not is_stated and not low <= value <= high:
            content["window"][name] = [min(low, value - margins[name]), max(high, value + margins[name])]


def pin_known(content: Content, names: Iterable[str]) -> None:
    """Close the window on the target in each of these coordinates."""
    builder = builder_of(content)
    (target,) = builder.fixed_targets()
    for spelling in names:
        with inside("--known"):
            name = match("coordinate", spelling, COORDINATES)
            builder.require_measured("the", [name])
        window = {key: limits for key, limits in content["window"].items() if key not in KEYS[name]}
        value = getattr(target, name)
        content["window"] = window | {name: [value, value]}
