"""The arguments of wavebound precode."""

from argparse import ArgumentParser

from scenarios._cli.grid_flags import add_grid_flags
from scenarios._cli.typed import number, real


def precode_flags(parser: ArgumentParser) -> None:
    """Add the arguments of wavebound precode to `parser`."""
    parser.add_argument(
        "file", nargs="?", metavar="FILE", help="a scenario file, in place of the flags for link and scene"
    )
    parser.add_argument("--out", required=True, metavar="DIR", help="for the precoder, table and figures")
    parser.add_argument("--overwrite", action="store_true", help="replace an earlier precoder there")
    parser.add_argument(
        "--min-sinr-db",
        nargs="+",
        type=real,
        metavar="DB",
        help="of the precoder that is saved: one for all users, or one each (default: 10)",
    )
    parser.add_argument(
        "--sinrs-db",
        nargs="+",
        metavar="DB",
        help="the curve's points, as values or START:STOP:STEP (default: 8, up to the highest within reach)",
    )
    parser.add_argument(
        "--min-gain-db",
        type=real,
        metavar="DB",
        help="the least power on each target, over that with equal power (default: 0)",
    )
    parser.add_argument(
        "--snr-db", "--snr", type=real, metavar="DB", help="the first target's, with equal power (default: 0)"
    )
    parser.add_argument("--user-snr-db", type=real, metavar="DB", help="of a channel of gain 1 (default: 20)")
    parser.add_argument(
        "--trials", type=number, metavar="N", help="of ML at each point (default: 200); 0 gives bounds alone"
    )
    parser.add_argument("--seed", type=number, help="seeds the draws and the trials (default: 0)")

    group = parser.add_argument_group("link and scene")
    group.add_argument("--waveform", metavar="TYPE", help="with any options (default: ofdm)")
    add_grid_flags(group, n_subcarriers="64", n_symbols="1", prefix_length="4", sample_rate="19.2 MHz")
    group.add_argument("--channel", metavar="TYPE", help="cyclic (default) or band-limited, with any options")
    group.add_argument("--tx", metavar="ELEMENTS", help="as in 8, 8,spacing=0.4 or 4x8 (default: 16)")
    group.add_argument("--rx", metavar="ELEMENTS", help="as --tx (default: 20)")
    group.add_argument("--angle-deg", type=real, metavar="DEG", help="the target's (default: 20)")
    group.add_argument(
        "--users-deg",
        nargs="*",
        type=real,
        metavar="DEG",
        help="the angles of users in line of sight (default: -40 -12 26); none designs for sensing alone",
    )
