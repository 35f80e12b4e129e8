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
from scenarios._scenario.faults import build_faults
from scenarios._scenario.grid import Numerology, Side
from scenarios._scenario.names import inside, match
from scenarios._scenario.reading import read
from scenarios._scenario.schema import PARTS, Entry, Spec, Table, refuse_synonyms
from scenarios._scenario.symbols import build_source
from waveforms import AFDM, Channel, LinearChirp, Link, NewRadio, PulseShaped, SymbolSource, Waveform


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


def build_senders(spec: Spec, classes: Catalogue, grid: Numerology) -> list[Sender]:
    """One for each entry of [[waveforms]]."""
    wraps = WRAPS.get(spec.preset or "")
    return each_built("waveforms", spec.waveforms, lambda entry: _sender(entry, classes, grid, wraps))


def _sender(entry: Entry, classes: Catalogue, grid: Numerology, usual_wraps: int | None) -> Sender:
    factory = classes.find(entry.type, catalogue.WAVEFORMS)
    chirped = isinstance(factory, type) and issubclass(factory, AFDM)
    further = ("n_wraps", "max_doppler") if chirped else ("duration", "period") * (factory is LinearChirp)
    extra = tuple(key for key in (*PARTS, "channels", *further) if key not in parameters(factory))
    stated = read_options(entry.type, factory, entry.options, extra)
    own = {key: stated.pop(key) for key in extra if key in stated}
    arguments: dict[str, Any] = {**grid.keywords, **stated}
    if factory is NewRadio:  # the rest follows from its own keys, if it has any
        arguments = (
            {"n_symbols": grid.keywords["n_symbols"], **grid.new_radio, **stated}
            if stated.keys() - {"carrier"}
            else {**arguments, **grid.new_radio}
        )
        if grid.carrier is not None and stated.get("carrier", grid.carrier) != grid.carrier:
            raise ValueError(f"carrier={stated['carrier']} is not the grid's, {grid.carrier:g}; keep one.")
    if chirped:
        refuse_synonyms(arguments | own)
        if "c1" not in arguments:
            arguments["c1"] = _chirp_rate(arguments, own, usual_wraps)
    elif timing := {key: own[key] for key in further if key in own}:
        if clash := stated.keys() & {"n_subcarriers", "prefix_length", "idle"}:
            raise ValueError(f"{min(clash)} follows from duration and period; remove it, or those.")
        rate = arguments["sample_rate"]
        sweep = {
            "bandwidth": stated.get("bandwidth", rate),
            "sample_rate": rate,
            "n_symbols": arguments["n_symbols"],
        }
        factory, arguments = LinearChirp.from_sweep, sweep | timing
    return Sender(construct(factory, arguments, Waveform), own)


def _chirp_rate(arguments: Table, own: Table, usual_wraps: int | None) -> float:
    """AFDM's c1, from whichever other key gives it."""
    band = {key: arguments[key] for key in ("n_subcarriers", "sample_rate")}
    if "max_doppler" in own:
        return AFDM.from_max_doppler(own["max_doppler"], **band).c1
    if (wraps := own.get("n_wraps", usual_wraps)) is None:
        raise ValueError("AFDM's chirp rate is missing; add n_wraps (C), c1 or max_doppler.")
    return AFDM.from_wraps(wraps, **band).c1


def _as_seen_by(sender: Sender, spec: Spec) -> Spec:
    """`spec` with the sender's own symbols, arrays and pulse in place of the shared ones."""
    for key in PARTS.keys() & sender.own.keys():
        with inside(key):
            spec = attrs.evolve(spec, **{key: read(sender.own[key], PARTS[key])})
    return spec


def build_links(spec: Spec, classes: Catalogue, grid: Numerology, window: Mapping[str, Side]) -> Links:
    """`window` is what an embedded pilot's guard must cover."""
    channels = each_built("channels", spec.channels, lambda entry: build_channel(entry, classes))
    senders = build_senders(spec, classes, grid)
    channel_names = entry_names("channels", spec.channels, [[each.label] for each in channels])
    labels = [each.waveform.label for each in senders]
    names = entry_names("waveforms", spec.waveforms, [[each.partition(" (")[0], each] for each in labels])
    built, faults = Links({}, {}), build_faults(spec, classes, grid)
    motion: dict[str, Any] = {
        "carrier": grid.carrier if grid.carrier is not None and grid.carrier > 0 else None,
        "wave_speed": grid.wave_speed,
        "accelerating": spec.accelerating,
    }
    for name, sender in zip(names, senders, strict=True):
        with inside(f"waveforms: {name}"):
            listed = read(sender.own.get("channels", channel_names), list[str])
            wanted = [match("channel name", each, channel_names) for each in listed]
            own, waveform = _as_seen_by(sender, spec), sender.waveform
            if (shaping := own.pulse_shaping) is not None:
                with inside("pulse_shaping"):
                    taps: Any = None if shaping.pulse is None else shaping.pulse.values
                    waveform = PulseShaped(
                        waveform, shaping.oversampling, rolloff=shaping.rolloff, span=shaping.span, pulse=taps
                    )
            for channel_name, channel in zip(channel_names, channels, strict=True):
                if channel_name not in wanted:
                    continue
                key, link = f"{name}, {channel_name}", Link(waveform, channel, **motion)
                link = with_arrays(link, own.rx_array, own.tx_array)
                built.links[key] = attrs.evolve(link, **faults) if faults else link
                if own.symbols is not None:
                    with inside("symbols"):
                        built.sources[key] = build_source(own.symbols, classes, waveform, window)
    return built
