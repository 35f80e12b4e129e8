"""The arguments of wavebound estimate."""

import argparse


def estimate_flags(parser: argparse.ArgumentParser) -> None:
    """Add the arguments of wavebound estimate to `parser`."""
    parser.add_argument("capture", metavar="CAPTURE", help="SigMF, .npy, .mat, WAV or raw interleaved IQ")
    parser.add_argument(
        "--reference", required=True, metavar="KNOWN", help="the known samples, at the same rate"
    )
    parser.add_argument("--sample-rate", type=float, metavar="HZ", help="if the capture does not state it")
    parser.add_argument("--json", action="store_true", help="print a JSON list, in SI units")
    parser.add_argument(
        "--max-doppler", type=float, metavar="HZ", help="default: 8 divided by the reference's duration"
    )
    parser.add_argument(
        "--threshold", type=float, help="the smallest normalised correlation (default: automatic)"
    )
    for name, kind, metavar, text in (
        ("format", str, "FORMAT", "sigmf, npy, mat, wav, or a raw datatype such as cf32, ci16, ci8 or cu8"),
        ("variable", str, "NAME", "its name in a .mat file, such as rx, rec.iq, or I,Q for two"),
        ("recording", str, "NAME", "its name in a SigMF archive that holds several"),
        ("channel", int, "INDEX", "its index, from 0, in a SigMF or WAV file that holds several"),
    ):
        parser.add_argument(f"--{name}", type=kind, metavar=metavar, help=f"for the capture: {text}")
        parser.add_argument(
            f"--reference-{name}", type=kind, metavar=metavar, help="likewise for the reference"
        )
