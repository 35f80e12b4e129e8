"""From a symbols entry to a source or a pilot frame, which depends on its waveform."""

import warnings
from collections.abc import Mapping

import numpy as np

from scenarios._design.design import Design
from scenarios._scenario import catalogue
from scenarios._scenario.catalogue import Catalogue, construct, parameters, read_options
from scenarios._scenario.grid import Side
from scenarios._scenario.names import inside, match_keys
from scenarios._scenario.reading import read
from scenarios._scenario.schema import Entry, Weights
from waveforms import Allocation, PilotFrame, PulseShaped, SymbolSource, Waveform


def build_source(
    entry: Entry, classes: Catalogue, sent: Waveform, window: Mapping[str, Side]
) -> SymbolSource:
    """An embedded pilot that states no guard gets the one that `window` needs.

    `sent` is the link's waveform. A frame is laid out on the grid beneath any pulses.
    """
    waveform = sent.waveform if isinstance(sent, PulseShaped) else sent
    if entry.name is not None:
        raise ValueError("symbols take no name; remove that key.")
    factory = classes.find(entry.type, catalogue.SOURCES | catalogue.FRAMES | {"designed": Design})
    if factory is Design:
        return _designed(entry, classes, sent)
    takes = parameters(factory)
    extra = tuple(key for key in ("power", "nulls") if key not in takes)
    arguments = read_options(entry.type, factory, entry.options, extra)
    shaping = {key: arguments.pop(key) for key in extra if key in arguments}
    for key in {"pilots", "points"} & arguments.keys() if not catalogue.is_import_path(entry.type) else ():
        with inside(key):
            arguments[key] = read(arguments[key], Weights).values
    if "source" in arguments and not catalogue.is_import_path(entry.type):
        with inside("source"):
            arguments["source"] = build_source(read(arguments["source"], Entry), classes, waveform, window)
    if factory not in catalogue.FRAMES.values():
        source = construct(factory, arguments, SymbolSource)
        return Allocation(source, **shaping) if shaping else source
    if shaping:
        raise ValueError(
            f'{next(iter(shaping))} does not go with a pilot frame; write type = "pilot-frame", and put the '
            "profile in its pilots and data_power."
        )
    if "waveform" in arguments:
        raise ValueError("a frame takes no waveform, since it gets each link's own; remove that key.")
    if "waveform" in takes:
        arguments["waveform"] = waveform
    if isinstance(index := arguments.get("index"), list) and len(index) == 2:  # TOML has no tuples
        arguments["index"] = tuple(index)
    if "guard" not in arguments:
        reach = {f"max_{name}": float(np.abs(side).max()) for name, side in window.items()}
        arguments = {key: value for key, value in reach.items() if key in takes} | arguments
    frame = construct(factory, arguments, PilotFrame)
    frame.moments((waveform.n_symbols, waveform.n_subcarriers))  # refuses arrays of another size
    return frame


def _designed(entry: Entry, classes: Catalogue, waveform: Waveform) -> PilotFrame:
    """The frame in a file from `Design.save`, which is looked for beside the scenario."""
    file = match_keys(entry.options, ["file"]).get("file")
    if not isinstance(file, str):
        raise ValueError('the key file is missing, or is not text; add, say, file = "frame.json".')
    design = Design.load(classes.folder / file)
    design.frame.moments((waveform.n_symbols, waveform.n_subcarriers))
    if difference := design._difference(waveform):
        warnings.warn(f"{file} {difference}.", stacklevel=1)
    return design.frame
