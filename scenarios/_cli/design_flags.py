"""The arguments of wavebound design."""

from argparse import ArgumentParser

from scenarios._cli.grid_flags import add_grid_flags
from scenarios._cli.typed import number, real


def design_flags(parser: ArgumentParser) -> None:
    """Add the arguments of wavebound design to `parser`."""
    parser.add_argument(
        "file",
        nargs="?",
        metavar="FILE",
        help="a scenario file, in place of the flags for waveforms and scene",
    )
    parser.add_argument(
        "--out", required=True, metavar="DIR", help="for the frames, the table and the figure"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace an earlier design there")
    parser.add_argument("--snr-db", "--snr", type=real, metavar="DB", help="the first path's (default: 15)")
    parser.add_argument(
        "--min-rate",
        type=real,
        metavar="BITS",
        help="per sample (default: 85%% of the best classic frame's rate)",
    )
    parser.add_argument(
        "--max-papr-db", type=real, metavar="DB", help="default: that of plain data plus 0.5 dB"
    )
    parser.add_argument(
        "--max-sidelobe",
        type=real,
        default=0.45,
        metavar="SHARE",
        help="of the pilots' ambiguity function, relative to its peak (default: 0.45); 1 removes the limit",
    )
    parser.add_argument("--effort", type=real, default=1.0, help="scales the designer's steps (default: 1)")
    parser.add_argument(
        "--trials",
        type=number,
        metavar="N",
        help="paired trials (default: 100, and fewer in a large frame); 0 ranks by the bounds",
    )
    parser.add_argument("--seed", type=number, help="seeds the draws and the trials (default: 0)")
    parser.add_argument(
        "--workers", type=number, metavar="N", help="processes (default: one per core, up to 4)"
    )
    parser.add_argument(
        "-C",
        "--n-wraps",
        nargs="+",
        type=real,
        metavar="C",
        help="AFDM's chirp rates to try (default: odd ones, as the Dopplers need)",
    )

    group = parser.add_argument_group("waveforms and scene")
    group.add_argument("--waveform", nargs="+", action="extend", metavar="TYPE", help="default: ofdm afdm")
    add_grid_flags(group, n_subcarriers="64", n_symbols="1", prefix_length="4", sample_rate="19.2 MHz")
    group.add_argument("--channel", metavar="TYPE", help="band-limited (default) or cyclic, with any options")
    group.add_argument(
        "--symbols", metavar="TYPE", help="the data's alphabet, such as gaussian (default: qam,order=64)"
    )
    group.add_argument("--max-delay", type=real, metavar="SAMPLES", help="of a path (default: 3)")
    group.add_argument(
        "--max-doppler", type=real, metavar="BINS", help="in subcarrier spacings, either way (default: 1.5)"
    )
    group.add_argument(
        "--gains", nargs="+", type=real, metavar="GAIN", help="one for each path (default: 1 0.7 0.5)"
    )
    group.add_argument(
        "--separation",
        type=real,
        metavar="CELLS",
        help="the smallest distance between two paths (default: 1)",
    )
