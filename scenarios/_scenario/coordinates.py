"""The one table of coordinates that targets, windows, flags and printed bounds follow."""

from typing import NamedTuple


class Spelling(NamedTuple):
    """One way to give a coordinate: a `key` in files, and the flag of the same name.

    `metavar` and `help` describe the flag. `wavebound bound` prints a column for each spelling that has a
    `unit`. With `window_flag`, a second flag limits the search window in this spelling.
    """

    key: str
    metavar: str
    help: str
    unit: str | None = None
    window_flag: bool = False


# The first spelling is in SI, and is the library's own name.
COORDINATES = {
    "delay": (
        Spelling("delay", "S", "round trip, in seconds", "s", window_flag=True),
        Spelling("delay_samples", "D", "or in samples"),
        Spelling("range", "M", "or as a range in metres", "m"),
    ),
    "doppler": (
        Spelling("doppler", "HZ", "in hertz; approaching is positive", "Hz", window_flag=True),
        Spelling("doppler_bins", "V", "or in subcarrier spacings"),
        Spelling("speed", "M/S", "or as a closing speed, with --carrier", "m/s"),
    ),
    "angle": (
        Spelling("angle", "RAD", "from broadside, in radians; needs --rx or --tx", "rad", window_flag=True),
        Spelling("angle_deg", "DEG", "or in degrees", "°", window_flag=True),
    ),
    "elevation": (
        Spelling("elevation", "RAD", "upwards, in radians; needs a panel", "rad", window_flag=True),
        Spelling("elevation_deg", "DEG", "or in degrees", "°", window_flag=True),
    ),
    "departure": (
        Spelling("departure", "RAD", "the angle at --tx; needs --bistatic", "rad", window_flag=True),
        Spelling("departure_deg", "DEG", "or in degrees", "°", window_flag=True),
    ),
    "departure_elevation": (
        Spelling("departure_elevation", "RAD", "the elevation at a --tx panel", "rad", window_flag=True),
        Spelling("departure_elevation_deg", "DEG", "or in degrees", "°", window_flag=True),
    ),
    "distance": (
        Spelling(
            "distance", "M", "from the array; needs --near-field (default: the range)", "m", window_flag=True
        ),
    ),
    "doppler_rate": (
        Spelling(
            "doppler_rate", "HZ/S", "in hertz per second; needs --accelerating", "Hz/s", window_flag=True
        ),
        Spelling("acceleration", "M/S2", "or as an acceleration towards the radar, with --carrier", "m/s²"),
    ),
}
KEYS = {name: tuple(spelling.key for spelling in spellings) for name, spellings in COORDINATES.items()}
DIRECTIONS = ("angle", "elevation", "departure", "departure_elevation")
"""The coordinates that are angles. Each also has a key in degrees, which is its name and "_deg"."""

_NOT_MEASURED = {
    "angle": "no link has an array that measures it; add, say, rx_array = 8 (as a flag, --rx 8)",
    "elevation": "no link has elements that differ in height; add, say, rx_array = { rows = 4, columns = 8 } "
    "(as a flag, --rx 4x8)",
    "departure": "no link is bistatic; add bistatic = true and a tx_array (as flags, --bistatic --tx 4)",
    "departure_elevation": "no link is bistatic with transmit elements that differ in height; add bistatic = "
    "true and tx_array = { rows = 2, columns = 2 } (as flags, --bistatic --tx 2x2)",
    "distance": "the links are in the far field; add near_field = true (as a flag, --near-field)",
    "doppler_rate": "the links do not measure it; add accelerating = true (as a flag, --accelerating)",
}


def not_measured(owner: str, name: str) -> ValueError:
    """Return the error for a coordinate `name` that `owner` states, but that no link measures."""
    title = name.replace("doppler", "Doppler").replace("_", " ")
    return ValueError(f"{owner} {title} would be ignored, since {_NOT_MEASURED[name]}, or leave it out.")
