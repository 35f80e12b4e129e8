"""The arguments that describe what is sent, and the channel, target and arrays."""

from argparse import ArgumentParser

from scenarios._cli.grid_flags import add_grid_flags
from scenarios._cli.typed import number, real
from scenarios._scenario.coordinates import COORDINATES

# For each flag that limits the window, the spelling that it sets: angle_window_deg sets angle_deg.
WINDOW_FLAGS = {
    spelling.key.replace(name, f"{name}_window"): spelling
    for name, spellings in COORDINATES.items()
    for spelling in spellings
    if spelling.window_flag
}


def flag(name: str) -> str:
    """Return the flag that argparse stores under `name`."""
    return "--" + name.replace("_", "-")


def waveform_flags(parser: ArgumentParser, default: str) -> None:
    """Add the grid, the waveforms and their symbols."""
    group = parser.add_argument_group("waveform (defaults come from the preset)")
    group.add_argument("--preset", metavar="NAME", help="paper (default), vehicular or leo")
    kinds = "afdm, ofdm, ocdm, otfs, dft-s-ofdm, single-carrier, linear-chirp, gfdm, fbmc"
    group.add_argument(
        "--waveform",
        nargs="+",
        action="extend",
        metavar="TYPE",
        help=f"{kinds}; options follow commas, as in otfs,prefix_per=frame (default: {default})",
    )
    add_grid_flags(group)
    group.add_argument("-C", "--n-wraps", type=number, metavar="C", help="AFDM's C = 2 N c1")
    group.add_argument(
        "--symbols",
        metavar="TYPE",
        help="qpsk (default), psk, qam, gaussian, pilot or constant, as in qam,order=64; or a pilot frame: "
        "embedded, superimposed, comb or block, as in comb,spacing=2",
    )
    group.add_argument("--seed", type=number, help="seeds every draw (default: 0)")


def scene_flags(parser: ArgumentParser) -> None:
    """Add the channels, target, window, arrays and what the receiver knows."""
    group = parser.add_argument_group("channel and target (defaults come from the preset)")
    group.add_argument(
        "--channel",
        nargs="+",
        action="extend",
        metavar="TYPE",
        help="band-limited, cyclic, chirp or lyu-shi; as in cyclic,ici=false (default: lyu-shi and "
        "band-limited; with --data unknown, cyclic)",
    )
    for spellings in COORDINATES.values():
        one_of = group.add_mutually_exclusive_group()
        for spelling in spellings:
            one_of.add_argument(flag(spelling.key), type=real, metavar=spelling.metavar, help=spelling.help)
    group.add_argument("--fluctuation", metavar="MODEL", help="steady (default), swerling1 or swerling3")
    group.add_argument(
        "--carrier", type=real, metavar="HZ", help="in hertz; a moving target then stretches the echo"
    )
    group.add_argument("--wave-speed", type=real, metavar="M/S", help="default: that of light")
    group.add_argument(
        "--accelerating", action="store_true", default=None, help="measure the Doppler rate too"
    )
    group.add_argument(
        "--snr-db",
        "--snr",
        nargs="+",
        metavar="DB",
        help="values, or START:STOP:STEP (the step last, unlike MATLAB) with both ends included",
    )

    group = parser.add_argument_group(
        "window",
        "Where the target may be, as LOWEST HIGHEST; two equal values mean that it is known. The defaults "
        "are the prefix, the preset's Dopplers and up to 60 degrees each way, widened to hold the target. "
        "Distances span the array's near field. With unknown data, the Dopplers are those near enough to "
        "the target's for pilots to tell apart.",
    )
    for name, spelling in WINDOW_FLAGS.items():
        group.add_argument(flag(name), nargs=2, type=real, metavar=spelling.metavar)

    group = parser.add_argument_group("antenna arrays (lengths are in wavelengths)")
    group.add_argument(
        "--rx",
        metavar="ELEMENTS",
        help="as in 8 or 8,spacing=0.4 for a line, 4x8 for a panel of 4 rows, positions=[0,0.5,2,3], "
        "positions=[[x,y,z],...], or module:Class with its options (default spacing: 0.5)",
    )
    group.add_argument(
        "--tx",
        metavar="ELEMENTS",
        help="as --rx, each element with its own stream; or one beam, as in 4,beam_deg=20",
    )
    group.add_argument(
        "--bistatic", action="store_true", default=None, help="give --tx its own direction, the departure"
    )
    group.add_argument(
        "--near-field",
        action="store_true",
        default=None,
        help="use the spherical wavefront, and measure the distance; needs --carrier",
    )

    group = parser.add_argument_group("pilots")
    group.add_argument(
        "--data",
        metavar="known|unknown|both",
        help="whether the receiver knows the data (default: known). If not, and without --symbols, AFDM "
        "and OTFS get an embedded pilot and the others a comb, each with a share of 0.25",
    )
    group.add_argument("--pilot-share", type=real, metavar="SHARE", help="of each frame's energy, 0 to 1")
