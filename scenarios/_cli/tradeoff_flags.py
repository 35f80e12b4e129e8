"""The arguments of wavebound tradeoff."""

from argparse import ArgumentParser

from scenarios._cli.grid_flags import add_grid_flags
from scenarios._cli.typed import number, real


def tradeoff_flags(parser: ArgumentParser) -> None:
    """Add the arguments of wavebound tradeoff to `parser`."""
    parser.add_argument(
        "file", nargs="?", metavar="FILE", help="a scenario file, in place of the flags for frames and scene"
    )
    parser.add_argument("--out", required=True, metavar="DIR", help="for the table, figures and conclusion")
    parser.add_argument("--overwrite", action="store_true", help="replace an earlier trade-off there")
    parser.add_argument("--snr-db", "--snr", type=real, metavar="DB", help="the first path's (default: 15)")
    parser.add_argument(
        "--pilot-shares",
        nargs="+",
        type=real,
        metavar="SHARE",
        help="of each frame's energy (default: 22 from 0.01 to 0.9)",
    )
    parser.add_argument(
        "--trials", type=number, metavar="N", help="for each marker (default: 40); 0 draws the bounds alone"
    )
    parser.add_argument(
        "--csi",
        choices=("perfect", "estimated"),
        default="estimated",
        help="the channel that rates assume (default: estimated)",
    )
    parser.add_argument("--seed", type=number, help="seeds the trials and any scene (default: 0)")
    parser.add_argument("--workers", type=number, default=1, metavar="N", help="processes (default: 1)")

    group = parser.add_argument_group("frames and scene")
    group.add_argument(
        "--waveform",
        nargs="+",
        action="extend",
        metavar="TYPE",
        help="each with its frame, as in ofdm,symbols=comb,symbols.spacing=8 (default: afdm,symbols=embedded "
        "afdm,symbols=superimposed ofdm,symbols=comb otfs,symbols=embedded)",
    )
    add_grid_flags(
        group,
        n_subcarriers="128",
        n_symbols="1, which OTFS cuts into as few Doppler bins as the paths allow",
        prefix_length="4",
        sample_rate="19.2 MHz",
    )
    group.add_argument(
        "-C", "--n-wraps", type=number, metavar="C", help="AFDM's 2 N c1 (default: what the Dopplers need)"
    )
    group.add_argument("--channel", metavar="TYPE", help="cyclic (default) or band-limited, with any options")
    group.add_argument(
        "--path",
        nargs=4,
        type=real,
        action="append",
        metavar=("SAMPLES", "BINS", "DB", "DEG"),
        help="a path's delay, Doppler in subcarrier spacings, gain and phase; repeat it for each (default: "
        "three paths)",
    )
