"""Builds a symbol source or a pilot frame from a symbols entry. A frame depends on its waveform."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from scenarios._design.design import Design
from scenarios._scenario import catalogue
from scenarios._scenario.catalogue import Catalogue, Factory, construct, parameters, read_options
from scenarios._scenario.grid import Side
from scenarios._scenario.names import inside, match_keys
from scenarios._scenario.reading import read
from scenarios._scenario.schema import Entry, Weights
from waveforms import Allocation, PilotFrame, PulseShaped, SymbolSource, Waveform


def build_source(
    entry: Entry, classes: Catalogue, link_waveform: Waveform, window: Mapping[str, Side]
) -> SymbolSource:
    """Return the source of `entry`. A frame is laid out on the waveform's grid, before any pulse shaping."""
    waveform = link_waveform.waveform if isinstance(link_waveform, PulseShaped) else link_waveform
    if entry.name is not None:
        raise ValueError("symbols take no name; remove that key.")
    factory = classes.find(entry.type, catalogue.SOURCES | catalogue.FRAMES | {"designed": Design})
    if factory is Design:
        return _designed_frame(entry, classes, link_waveform)
    allocation_keys = tuple(key for key in ("power", "nulls") if key not in parameters(factory))
    arguments = read_options(entry.type, factory, entry.options, allocation_keys)
    allocation = {key: arguments.pop(key) for key in allocation_keys if key in arguments}
    if not catalogue.is_import_path(entry.type):  # a user's class gets its arguments as they are written
        for key in {"pilots", "points"} & arguments.keys():
            with inside(key):
                arguments[key] = read(arguments[key], Weights).values
        if "source" in arguments:
            with inside("source"):
                inner_entry = read(arguments["source"], Entry)
                arguments["source"] = build_source(inner_entry, classes, waveform, window)
    if factory not in catalogue.FRAMES.values():
        source = construct(factory, arguments, SymbolSource)
        return Allocation(source, **allocation) if allocation else source
    if allocation:
        raise ValueError(
            f'{next(iter(allocation))} does not go with a pilot frame; write type = "pilot-frame", and put '
            "the profile in its pilots and data_power."
        )
    return _pilot_frame(factory, arguments, waveform, window)


def _pilot_frame(
    factory: Factory, arguments: dict[str, Any], waveform: Waveform, window: Mapping[str, Side]
) -> PilotFrame:
    """Return a pilot frame. An embedded pilot that states no guard gets the one that `window` needs."""
    if "waveform" in arguments:
        raise ValueError("a frame takes no waveform, since it gets each link's own; remove that key.")
    accepted = parameters(factory)
    if "waveform" in accepted:
        arguments["waveform"] = waveform
    index = arguments.get("index")
    if isinstance(index, list) and len(index) == 2:  # TOML has no tuples
        arguments["index"] = tuple(index)
    if "guard" not in arguments:
        for name, side in window.items():
            if f"max_{name}" in accepted:
                arguments.setdefault(f"max_{name}", float(np.abs(side).max()))
    frame = construct(factory, arguments, PilotFrame)
    _check_fit(frame, waveform)
    return frame


def _designed_frame(entry: Entry, classes: Catalogue, waveform: Waveform) -> PilotFrame:
    """Return the frame in a file from `Design.save`, which is looked for beside the scenario."""
    file = match_keys(entry.options, ["file"]).get("file")
    if not isinstance(file, str):
        raise ValueError('the key file is missing, or is not text; add, say, file = "frame.json".')
    design = Design.load(classes.folder / file)
    _check_fit(design.frame, waveform)
    difference = design._difference(waveform)
    if difference:
        warnings.warn(f"{file} {difference}.", stacklevel=1)
    return design.frame


def _check_fit(frame: PilotFrame, waveform: Waveform) -> None:
    """Refuse a frame whose arrays have another size than the waveform's grid, as `moments` does."""
    frame.moments((waveform.n_symbols, waveform.n_subcarriers))
