"""Builds a scenario's links from its waveforms, channels, arrays and symbols."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import attrs

from scenarios._scenario import catalogue
from scenarios._scenario.arrays import with_arrays
from scenarios._scenario.catalogue import (
    Catalogue,
    Factory,
    build_entries,
    construct,
    entry_names,
    parameters,
    read_options,
)
from scenarios._scenario.defaults import WRAPS
from scenarios._scenario.faults import build_faults
from scenarios._scenario.grid import Numerology, Side
from scenarios._scenario.names import inside, match
from scenarios._scenario.reading import read
from scenarios._scenario.schema import PARTS, Entry, PulseSpec, Spec, Table, refuse_synonyms
from scenarios._scenario.symbols import build_source
from waveforms import AFDM, Channel, LinearChirp, Link, NewRadio, PulseShaped, SymbolSource, Waveform

_CHIRP_RATE_KEYS = ("n_wraps", "max_doppler")  # other ways to give AFDM's c1
_TIMING_KEYS = ("duration", "period")  # another way to size a `LinearChirp`, in seconds


class Links(NamedTuple):
    """Each waveform in each of its channels, by name, and the sources of those links that state symbols."""

    links: dict[str, Link]
    sources: dict[str, SymbolSource]


class Sender(NamedTuple):
    """A waveform, and the `extras` of its entry: keys such as symbols, which its class does not take."""

    waveform: Waveform
    extras: Table


def build_channel(entry: Entry, classes: Catalogue) -> Channel:
    """Return the channel of one entry."""
    return classes.build(entry, catalogue.CHANNELS, Channel)


def build_senders(spec: Spec, classes: Catalogue, grid: Numerology) -> list[Sender]:
    """Return a sender for each entry of [[waveforms]]."""
    preset_wraps = WRAPS.get(spec.preset or "")
    return build_entries(
        "waveforms", spec.waveforms, lambda entry: _sender(entry, classes, grid, preset_wraps)
    )


def _sender(entry: Entry, classes: Catalogue, grid: Numerology, preset_wraps: int | None) -> Sender:
    factory = classes.find(entry.type, catalogue.WAVEFORMS)
    extra_keys = _extra_keys(factory)
    stated = read_options(entry.type, factory, entry.options, extra_keys)
    extras = {key: stated.pop(key) for key in extra_keys if key in stated}
    timing = {key: extras[key] for key in _TIMING_KEYS if key in extras}
    arguments: dict[str, Any] = {**grid.keywords, **stated}
    if factory is NewRadio:
        arguments = _new_radio_arguments(grid, stated)
    elif _is_afdm(factory):
        refuse_synonyms(arguments | extras)
        if "c1" not in arguments:
            arguments["c1"] = _chirp_rate(arguments, extras, preset_wraps)
    elif timing:
        factory = LinearChirp.from_sweep
        arguments = _sweep_arguments(arguments, stated) | timing
    return Sender(construct(factory, arguments, Waveform), extras)


def _is_afdm(factory: Factory) -> bool:
    return isinstance(factory, type) and issubclass(factory, AFDM)


def _extra_keys(factory: Factory) -> tuple[str, ...]:
    """Return the keys that a waveform's entry may have besides the arguments of its `factory`."""
    keys = [*PARTS, "channels"]
    if _is_afdm(factory):
        keys += _CHIRP_RATE_KEYS
    elif factory is LinearChirp:
        keys += _TIMING_KEYS
    return tuple(key for key in keys if key not in parameters(factory))


def _new_radio_arguments(grid: Numerology, stated: Table) -> dict[str, Any]:
    """Return the arguments of `NewRadio`. If its entry sizes it, the grid's sizes do not apply."""
    if grid.carrier is not None and stated.get("carrier", grid.carrier) != grid.carrier:
        raise ValueError(f"carrier={stated['carrier']} is not the grid's, {grid.carrier:g}; keep one.")
    if stated.keys() - {"carrier"}:
        return {"n_symbols": grid.keywords["n_symbols"], **grid.new_radio, **stated}
    return {**grid.keywords, **stated, **grid.new_radio}


def _chirp_rate(arguments: Table, extras: Table, preset_wraps: int | None) -> float:
    """Return AFDM's c1, from whichever other key gives it, or else from the preset."""
    band = {key: arguments[key] for key in ("n_subcarriers", "sample_rate")}
    if "max_doppler" in extras:
        return AFDM.from_max_doppler(extras["max_doppler"], **band).c1
    wraps = extras.get("n_wraps", preset_wraps)
    if wraps is None:
        raise ValueError("AFDM's chirp rate is missing; add n_wraps (C), c1 or max_doppler.")
    return AFDM.from_wraps(wraps, **band).c1


def _sweep_arguments(arguments: Table, stated: Table) -> dict[str, Any]:
    """Return the arguments of `LinearChirp.from_sweep`, apart from the duration and the period."""
    redundant = stated.keys() & {"n_subcarriers", "prefix_length", "idle"}
    if redundant:
        raise ValueError(f"{min(redundant)} follows from duration and period; remove it, or those.")
    return {
        "bandwidth": stated.get("bandwidth", arguments["sample_rate"]),
        "sample_rate": arguments["sample_rate"],
        "n_symbols": arguments["n_symbols"],
    }


def _spec_for(sender: Sender, spec: Spec) -> Spec:
    """Return `spec` with the sender's own symbols, arrays and pulse in place of the shared ones."""
    for key in PARTS.keys() & sender.extras.keys():
        with inside(key):
            spec = attrs.evolve(spec, **{key: read(sender.extras[key], PARTS[key])})
    return spec


def _shaped(waveform: Waveform, shaping: PulseSpec | None) -> Waveform:
    """Return `waveform` with any pulse `shaping`."""
    if shaping is None:
        return waveform
    taps: Any = None if shaping.pulse is None else shaping.pulse.values
    with inside("pulse_shaping"):
        return PulseShaped(
            waveform, shaping.oversampling, rolloff=shaping.rolloff, span=shaping.span, pulse=taps
        )


def _waveform_names(spec: Spec, senders: list[Sender]) -> list[str]:
    """Name each waveform. Its label loses the parameters in brackets, unless those tell two apart."""
    labels = [sender.waveform.label for sender in senders]
    return entry_names("waveforms", spec.waveforms, [[label.partition(" (")[0], label] for label in labels])


def build_links(spec: Spec, classes: Catalogue, grid: Numerology, window: Mapping[str, Side]) -> Links:
    """Return each waveform in each of its channels. The guard of an embedded pilot covers `window`."""
    channels = build_entries("channels", spec.channels, lambda entry: build_channel(entry, classes))
    senders = build_senders(spec, classes, grid)
    channel_names = entry_names("channels", spec.channels, [[channel.label] for channel in channels])
    waveform_names = _waveform_names(spec, senders)
    faults = build_faults(spec, classes, grid)
    motion: dict[str, Any] = {
        "carrier": grid.carrier if grid.carrier is not None and grid.carrier > 0 else None,
        "wave_speed": grid.wave_speed,
        "accelerating": spec.accelerating,
    }
    links = {}
    sources = {}
    for waveform_name, sender in zip(waveform_names, senders, strict=True):
        with inside(f"waveforms: {waveform_name}"):
            listed = read(sender.extras.get("channels", channel_names), list[str])
            chosen_channels = [match("channel name", spelling, channel_names) for spelling in listed]
            sender_spec = _spec_for(sender, spec)
            waveform = _shaped(sender.waveform, sender_spec.pulse_shaping)
            for channel_name, channel in zip(channel_names, channels, strict=True):
                if channel_name not in chosen_channels:
                    continue
                name = f"{waveform_name}, {channel_name}"
                link = Link(waveform, channel, **motion)
                link = with_arrays(link, sender_spec, classes)
                links[name] = attrs.evolve(link, **faults) if faults else link
                if sender_spec.symbols is not None:
                    with inside("symbols"):
                        sources[name] = build_source(sender_spec.symbols, classes, waveform, window)
    return Links(links, sources)
