"""The arguments of wavebound estimate."""

import argparse


def estimate_flags(parser: argparse.ArgumentParser) -> None:
    """Add them to `parser`."""
    parser.add_argument("capture", metavar="CAPTURE", help="SigMF, .npy, .mat or raw interleaved IQ")
    parser.add_argument(
        "--reference", required=True, metavar="KNOWN", help="the known samples, at the same rate"
    )
    parser.add_argument("--sample-rate", type=float, metavar="HZ", help="if the capture does not state it")
    parser.add_argument("--json", action="store_true", help="print a JSON list, in SI units")
    parser.add_argument(
        "--max-doppler", type=float, metavar="HZ", help="default: 8 over the reference's duration"
    )
    parser.add_argument(
        "--threshold", type=float, help="the least normalised correlation (default: automatic)"
    )
    parser.add_argument(
        "--format", help="the capture's: sigmf, npy, mat, cf32, cfile, cf64, ci16, ci8 or cu8"
    )
    parser.add_argument("--variable", metavar="NAME", help="the capture's name in a .mat file")
    parser.add_argument("--reference-format", metavar="FORMAT", help="as --format, for the reference")
    parser.add_argument("--reference-variable", metavar="NAME", help="as --variable, for the reference")
