"""From a scenario's waveforms, channels, arrays and symbols to its links."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import attrs

from scenarios._scenario import catalogue
from scenarios._scenario.arrays import with_arrays
from scenarios._scenario.catalogue import (
    Catalogue,
    construct,
    each_built,
    entry_names,
    parameters,
    read_options,
)
from scenarios._scenario.defaults import WRAPS
from scenarios._scenario.grid import Grid, Side
from scenarios._scenario.names import inside, match
from scenarios._scenario.reading import read
from scenarios._scenario.schema import PARTS, Entry, Spec, Table, refuse_rivals
from scenarios._scenario.symbols import build_source
from waveforms import AFDM, Channel, Link, SymbolSource, Waveform


class Links(NamedTuple):
    """Each waveform in each of its channels, and the symbols of those links that name any."""

    links: dict[str, Link]
    sources: dict[str, SymbolSource]


class Sender(NamedTuple):
    """A waveform, and the keys of its entry that are not its own arguments."""

    waveform: Waveform
    own: Table


def build_channel(entry: Entry, classes: Catalogue) -> Channel:
    """The channel of one entry."""
    factory = classes.find(entry.type, catalogue.CHANNELS)
    return construct(factory, read_options(entry.type, factory, entry.options), Channel)


def build_senders(spec: Spec, classes: Catalogue, grid: Grid) -> list[Sender]:
    """One for each entry of [[waveforms]]."""
    wraps = WRAPS.get(spec.preset or "")
    return each_built("waveforms", spec.waveforms, lambda entry: _sender(entry, classes, grid, wraps))


def _sender(entry: Entry, classes: Catalogue, grid: Grid, usual_wraps: int | None) -> Sender:
    factory = classes.find(entry.type, catalogue.WAVEFORMS)
    chirped = isinstance(factory, type) and issubclass(factory, AFDM)
    extra = tuple(
        key
        for key in (*PARTS, "channels", *("n_wraps", "max_doppler") * chirped)
        if key not in parameters(factory)
    )
    arguments: dict[str, Any] = {**grid.keywords, **read_options(entry.type, factory, entry.options, extra)}
    own = {key: arguments.pop(key) for key in extra if key in arguments}
    if chirped:
        refuse_rivals(arguments | own)
    if chirped and "c1" not in arguments:
        band = {key: arguments[key] for key in ("n_subcarriers", "sample_rate")}
        wraps = own.get("n_wraps", usual_wraps)
        if "max_doppler" in own:
            arguments["c1"] = AFDM.from_max_doppler(own["max_doppler"], **band).c1
        elif wraps is not None:
            arguments["c1"] = AFDM.from_wraps(wraps, **band).c1
        else:
            raise ValueError("AFDM's chirp rate is missing; add n_wraps (C), c1 or max_doppler.")
    return Sender(construct(factory, arguments, Waveform), own)


def _as_seen_by(sender: Sender, spec: Spec) -> Spec:
    """`spec` with the sender's own symbols and arrays in place of the shared ones."""
    for key in PARTS.keys() & sender.own.keys():
        with inside(key):
            spec = attrs.evolve(spec, **{key: read(sender.own[key], PARTS[key])})
    return spec


def build_links(spec: Spec, classes: Catalogue, grid: Grid, window: Mapping[str, Side]) -> Links:
    """`window` is what an embedded pilot's guard must cover."""
    channels = each_built("channels", spec.channels, lambda entry: build_channel(entry, classes))
    senders = build_senders(spec, classes, grid)
    channel_names = entry_names("channels", spec.channels, [[each.label] for each in channels])
    labels = [each.waveform.label for each in senders]
    names = entry_names("waveforms", spec.waveforms, [[each.partition(" (")[0], each] for each in labels])
    built = Links({}, {})
    for name, sender in zip(names, senders, strict=True):
        with inside(f"waveforms: {name}"):
            listed = read(sender.own.get("channels", channel_names), list[str])
            wanted = [match("channel name", each, channel_names) for each in listed]
            own = _as_seen_by(sender, spec)
            for channel_name, channel in zip(channel_names, channels, strict=True):
                if channel_name not in wanted:
                    continue
                key, link = f"{name}, {channel_name}", Link(sender.waveform, channel)
                built.links[key] = with_arrays(link, own.rx_array, own.tx_array)
                if own.symbols is not None:
                    with inside("symbols"):
                        built.sources[key] = build_source(own.symbols, classes, sender.waveform, window)
    return built
