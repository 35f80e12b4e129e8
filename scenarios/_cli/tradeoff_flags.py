"""The arguments of wavebound tradeoff and wavebound design."""

from argparse import ArgumentParser

from scenarios._cli.typed import number, real


def tradeoff_flags(parser: ArgumentParser) -> None:
    """Add them to `parser`."""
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
    group.add_argument("-N", "--n-subcarriers", type=number, metavar="N", help="subcarriers (default: 128)")
    group.add_argument(
        "-M",
        "--n-symbols",
        type=number,
        metavar="M",
        help="symbols a frame (default: 1, which OTFS cuts into as few Doppler bins as the paths allow)",
    )
    group.add_argument("-P", "--prefix-length", type=number, metavar="P", help="in samples (default: 4)")
    group.add_argument(
        "-C", "--n-wraps", type=number, metavar="C", help="AFDM's 2 N c1 (default: what the Dopplers need)"
    )
    group.add_argument("--sample-rate", type=real, metavar="HZ", help="in hertz (default: 19.2 MHz)")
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


def design_flags(parser: ArgumentParser) -> None:
    """Add them to `parser`."""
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
        help="per sample (default: 85%% of the most that a classic frame gets)",
    )
    parser.add_argument(
        "--max-papr-db", type=real, metavar="DB", help="default: that of plain data plus 0.5 dB"
    )
    parser.add_argument(
        "--max-sidelobe",
        type=real,
        default=0.45,
        metavar="SHARE",
        help="of the pilots' ambiguity function, over its peak (default: 0.45); 1 lifts the limit",
    )
    parser.add_argument("--effort", type=real, default=1.0, help="scales the designer's steps (default: 1)")
    parser.add_argument(
        "--trials",
        type=number,
        metavar="N",
        help="paired trials (default: 1000, and fewer in a large frame); 0 ranks by the bounds",
    )
    parser.add_argument("--seed", type=number, help="seeds the draws and the trials (default: 0)")
    parser.add_argument(
        "--workers", type=number, metavar="N", help="processes (default: one a core, up to 4)"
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
    group.add_argument("-N", "--n-subcarriers", type=number, metavar="N", help="subcarriers (default: 64)")
    group.add_argument("-M", "--n-symbols", type=number, metavar="M", help="symbols a frame (default: 1)")
    group.add_argument("-P", "--prefix-length", type=number, metavar="P", help="in samples (default: 4)")
    group.add_argument("--sample-rate", type=real, metavar="HZ", help="in hertz (default: 19.2 MHz)")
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
        "--separation", type=real, metavar="CELLS", help="the least between two paths (default: 1)"
    )
