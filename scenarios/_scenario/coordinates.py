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
    "doppler_rate": (
        Spelling(
            "doppler_rate", "HZ/S", "in hertz per second; needs --accelerating", "Hz/s", window_flag=True
        ),
        Spelling("acceleration", "M/S2", "or as an acceleration towards the radar, with --carrier", "m/s²"),
    ),
}
KEYS = {name: tuple(spelling.key for spelling in spellings) for name, spellings in COORDINATES.items()}
