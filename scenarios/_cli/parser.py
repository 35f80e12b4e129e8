"""The command line's arguments."""

import argparse
import re
from collections.abc import Sequence
from typing import Any, NoReturn

from scenarios._cli.capture_flags import estimate_flags
from scenarios._cli.design_flags import design_flags
from scenarios._cli.link_flags import scene_flags, waveform_flags
from scenarios._cli.precode_flags import precode_flags
from scenarios._cli.tradeoff_flags import tradeoff_flags
from scenarios._cli.typed import flags_apart, number, retyped


class UsageError(ValueError):
    """The arguments do not parse."""


class _Parser(argparse.ArgumentParser):
    """A parser that raises `UsageError` instead of exiting."""

    def __init__(self, **options: Any) -> None:
        # Abbreviations are off, since a flag added later could make a working one ambiguous.
        super().__init__(allow_abbrev=False, **options)
        self._negative_number_matcher = re.compile(r"-\.?\d")  # so that -630e3 and -15:20:5 are values

    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message}; see `{self.prog} --help`.")


class _Version(argparse.Action):
    """Prints the version. It is looked up only when asked for, since the look-up is slow."""

    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        from importlib.metadata import version

        print(f"wavebound {version('wavebound')}")
        parser.exit()


def _run_flags(parser: argparse.ArgumentParser) -> None:
    """Add the flags that say how a study runs, and where its results go."""
    parser.add_argument("--out", required=True, metavar="DIR", help="for tables, figures and finished trials")
    parser.add_argument("--trials", type=number, metavar="N", help="trials at each point")
    parser.add_argument(
        "--brief", action="store_true", help="print the conclusions alone, without the tables"
    )
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--workers", type=number, default=1, metavar="N", help="processes (default: 1)")
    where.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler instead")
    parser.add_argument(
        "--overwrite", action="store_true", help="start afresh, even over another study's results"
    )


def _known_flag(parser: argparse.ArgumentParser, names: str) -> None:
    parser.add_argument("--known", nargs="+", default=[], metavar="NAME", help=f"any of {names}")


def build_parser() -> argparse.ArgumentParser:
    """Return the parser. Each command names the module of this package that holds its function."""
    parser = _Parser(
        prog="wavebound",
        description="How well can a waveform measure delay, Doppler and angle, at what cost in data "
        "rate, and how close does an estimator get?",
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, module: str, text: str) -> argparse.ArgumentParser:
        subparser = commands.add_parser(name, help=text, description=text[0].upper() + text[1:] + ".")
        subparser.set_defaults(module=module)
        return subparser

    design_flags(
        command("design", "design", "design the frame to send, and compare it with the classic ones")
    )

    compare = command(
        "compare", "studies", "run maximum likelihood against the bound, and say which waveform wins"
    )
    _run_flags(compare)
    _known_flag(compare, "delay, doppler, angle or another coordinate: these are not searched")
    waveform_flags(compare, "afdm ofdm")
    scene_flags(compare)

    bound = command("bound", "bound", "print bounds at once, from flags or a scenario file")
    bound.add_argument("file", nargs="?", metavar="FILE", help="a scenario file")
    _known_flag(bound, "gain, amplitude, phase, delay, doppler, angle or another coordinate")
    waveform_flags(bound, "afdm ofdm")
    scene_flags(bound)

    tradeoff_flags(
        command("tradeoff", "tradeoff", "sweep the pilot share, and draw accuracy against data rate")
    )

    precode_flags(
        command("precode", "precode", "design the transmit beams, and draw accuracy against the users' SINR")
    )

    coverage = command("coverage", "coverage", "map where a deployment detects a target, and how accurately")
    coverage.add_argument("file", metavar="FILE", help="a scenario file with [[pairs]] and [coverage]")
    coverage.add_argument("--out", required=True, metavar="DIR", help="for the table and the figures")
    coverage.add_argument("--overwrite", action="store_true", help="replace an earlier map there")

    track = command("track", "track", "bound how well a deployment can follow a target, for each waveform")
    track.add_argument("file", metavar="FILE", help="a scenario file with [[pairs]] and [track]")
    track.add_argument("--out", required=True, metavar="DIR", help="for the table and the figures")
    track.add_argument("--overwrite", action="store_true", help="replace an earlier track there")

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
    waveform_flags(transmit, "afdm")

    estimate_flags(
        command("estimate", "captures", "find a known signal in a capture, and measure each occurrence")
    )
    return parser


def parse(words: Sequence[str]) -> argparse.Namespace:
    """Parse `words` as given or, if that fails, with pasted spaces and dashes made plain."""
    parser = build_parser()
    words = flags_apart(words)
    try:
        return parser.parse_args(words)
    except UsageError:
        return parser.parse_args(retyped(words))
