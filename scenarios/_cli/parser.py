"""The command line's arguments."""

import argparse
import re
from typing import Any, NoReturn

from scenarios._cli.capture_flags import estimate_flags
from scenarios._cli.typed import number


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # Abbreviations are off, since a flag added later could make a working one ambiguous.
        super().__init__(allow_abbrev=False, **options)
        self._negative_number_matcher = re.compile(r"-\.?\d")  # so that -630e3 and -15:20:5 are values

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"wavebound: error: {' '.join(message.split())}; see `{self.prog} --help`.\n")


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        from importlib.metadata import version

        print(f"wavebound {version('wavebound')}")
        parser.exit()


def _waveform_flags(parser: argparse.ArgumentParser, default: str) -> None:
    group = parser.add_argument_group("waveform (defaults come from the preset)")
    group.add_argument("--preset", metavar="NAME", help="paper (default), vehicular or leo")
    kinds = "afdm, ofdm, ocdm, otfs, dft-s-ofdm, single-carrier, linear-chirp"
    group.add_argument(
        "--waveform",
        nargs="+",
        action="extend",
        metavar="TYPE",
        help=f"{kinds}; options follow commas, as in otfs,prefix_per=frame (default: {default})",
    )
    group.add_argument("-N", "--n-subcarriers", type=number, metavar="N", help="subcarriers")
    group.add_argument("-M", "--n-symbols", type=number, metavar="M", help="symbols a frame")
    group.add_argument("-P", "--prefix-length", type=number, metavar="P", help="prefix, in samples")
    group.add_argument("-C", "--n-wraps", type=number, metavar="C", help="AFDM's C = 2 N c1")
    group.add_argument("--sample-rate", type=float, metavar="HZ", help="in hertz")
    group.add_argument(
        "--symbols",
        metavar="TYPE",
        help="qpsk (default), psk, qam, gaussian, pilot or constant; as in qam,order=64",
    )
    group.add_argument("--seed", type=number, help="seeds every draw (default: 0)")


def _scene_flags(parser: argparse.ArgumentParser) -> Any:
    group = parser.add_argument_group("channel and target (defaults come from the preset)")
    group.add_argument(
        "--channel",
        nargs="+",
        action="extend",
        metavar="TYPE",
        help="band-limited, cyclic, chirp or lyu-shi; as in cyclic,ici=false "
        "(default: lyu-shi and band-limited)",
    )
    delay, doppler = group.add_mutually_exclusive_group(), group.add_mutually_exclusive_group()
    delay.add_argument("--delay", type=float, metavar="S", help="round trip, in seconds")
    delay.add_argument("--delay-samples", type=float, metavar="D", help="or in samples")
    delay.add_argument("--range", type=float, metavar="M", help="or as a range in metres")
    doppler.add_argument("--doppler", type=float, metavar="HZ", help="in hertz; approaching is positive")
    doppler.add_argument("--doppler-bins", type=float, metavar="V", help="or in subcarrier spacings")
    doppler.add_argument("--speed", type=float, metavar="M/S", help="or as a closing speed, with --carrier")
    group.add_argument("--carrier", type=float, metavar="HZ", help="in hertz")
    group.add_argument(
        "--snr-db",
        "--snr",
        nargs="+",
        metavar="DB",
        help="values, or START:STOP:STEP with both ends included",
    )
    return group


def _run_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", required=True, metavar="DIR", help="for tables, figures and finished trials")
    parser.add_argument("--trials", type=number, metavar="N", help="trials at each point")
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--workers", type=number, default=1, metavar="N", help="processes (default: 1)")
    where.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler instead")
    parser.add_argument(
        "--overwrite", action="store_true", help="start afresh, even over another study's results"
    )


def build_parser() -> argparse.ArgumentParser:
    """The parser. Each command names the module of this package that holds its function."""
    parser = _Parser(
        prog="wavebound",
        description="How well can a waveform measure delay and Doppler, and how close does an estimator get?",
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, module: str, text: str) -> argparse.ArgumentParser:
        added = commands.add_parser(name, help=text, description=text[0].upper() + text[1:] + ".")
        added.set_defaults(module=module)
        return added

    compare = command(
        "compare", "studies", "run maximum likelihood against the bound, for AFDM and OFDM or others"
    )
    _run_flags(compare)
    _waveform_flags(compare, "afdm ofdm")
    scene = _scene_flags(compare)
    scene.add_argument(
        "--delay-window", nargs=2, type=float, metavar="S", help="the delays to search (default: the prefix)"
    )
    scene.add_argument("--doppler-window", nargs=2, type=float, metavar="HZ", help="the Dopplers to search")

    bound = command("bound", "bound", "print bounds at once, from flags or a scenario file")
    bound.add_argument("file", nargs="?", metavar="FILE", help="a scenario file")
    bound.add_argument(
        "--known", nargs="+", default=[], metavar="NAME", help="any of gain, amplitude, phase, delay, doppler"
    )
    _waveform_flags(bound, "afdm ofdm")
    _scene_flags(bound)

    command("init", "starter", "print a commented scenario file to start from")

    run = command("run", "studies", "run or resume the study in a scenario file")
    run.add_argument(
        "file", metavar="FILE", help="a scenario file; classes that it names are imported and run"
    )
    _run_flags(run)

    reproduce = command(
        "reproduce", "paper", "reproduce Lyu and Shi's tables and figures, and check their claims"
    )
    reproduce.add_argument("--out", required=True, metavar="DIR", help="for the report, tables and figures")

    transmit = command("transmit", "captures", "write a frame's samples and symbols, for a radio or MATLAB")
    transmit.add_argument(
        "--out",
        required=True,
        metavar="FILE",
        help="ending in .mat, .npy, .sigmf-meta, .cf32, .cfile, .ci16, .ci8 or .cu8",
    )
    transmit.add_argument("--format", help="the format, if the ending does not name it")
    transmit.add_argument("--peak", type=float, help="the largest magnitude, as a share of full scale")
    transmit.add_argument("--overwrite", action="store_true", help="replace existing files")
    _waveform_flags(transmit, "afdm")

    estimate_flags(
        command("estimate", "captures", "find a known signal in a capture, and measure each occurrence")
    )
    return parser
