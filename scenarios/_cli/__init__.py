"""The wavebound command. Nothing heavy is imported until the arguments are parsed."""

import errno
import io
import os
import sys
import warnings
from argparse import Namespace
from collections.abc import Sequence
from importlib import import_module

from scenarios._cli.messages import say
from scenarios._cli.parser import UsageError, parse

USAGE_ERROR = 2
INTERRUPTED = 130  # as shells report Ctrl-C: 128 + SIGINT

_RESUMABLE = ("run", "compare", "tradeoff")
_DISK_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status. Any error in the input gives one line and status 2."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a console that lacks µ must not end a long run
            stream.reconfigure(errors="backslashreplace")
    try:
        arguments = parse(sys.argv[1:] if argv is None else argv)
    except UsageError as error:
        say("error", error)
        raise SystemExit(USAGE_ERROR) from None
    resume_hint = ""
    if arguments.command in _RESUMABLE:
        resume_hint = " Finished trials are kept, and the same command resumes."
    try:
        return _run_command(arguments)
    except KeyboardInterrupt:
        say("stopped", "interrupted." + resume_hint)
        return INTERRUPTED
    except BrokenPipeError:  # as after `| head`; Python's last flush must then go nowhere
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except (OSError, ValueError, TypeError, ImportError, MemoryError, OverflowError) as error:
        if os.environ.get("WAVEBOUND_TRACEBACK"):
            raise
        say("error", _describe(error, resume_hint))
        return USAGE_ERROR


def _run_command(arguments: Namespace) -> int:
    """Import the command's module and call its function, with each warning shown as one line."""
    with warnings.catch_warnings():
        warnings.simplefilter("default", UserWarning)
        warnings.simplefilter("ignore", DeprecationWarning)  # some libraries' are UserWarnings too
        warnings.showwarning = lambda message, *_, **__: say("warning", message)
        module = import_module(f"scenarios._cli.{arguments.module}")
        status = getattr(module, arguments.command)(arguments) or 0
        sys.stdout.flush()
        return status


def _describe(error: Exception, resume_hint: str) -> str:
    """Return the text for an error, with its notes, or with a remedy if it concerns a file."""
    if isinstance(error, OSError) and error.filename is not None:
        remedy = "free some space." + resume_hint if error.errno in _DISK_FULL else "check the path."
        return f"{error.filename}: {error.strerror}; {remedy}"
    text = str(error) or type(error).__name__
    separator = " " if text.endswith(".") else "; "
    return separator.join([text, *getattr(error, "__notes__", ())])
