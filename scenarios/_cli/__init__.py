"""The wavebound command. Nothing heavy is imported until the arguments are parsed."""

import errno
import io
import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module

from scenarios._cli.messages import say
from scenarios._cli.parser import UsageError, parse

USAGE_ERROR, INTERRUPTED = 2, 130


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command. Any error in the input is one line and exit status 2."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a console that lacks µ must not end a long run
            stream.reconfigure(errors="backslashreplace")
    try:
        arguments = parse(sys.argv[1:] if argv is None else argv)
    except UsageError as error:
        say("error", error)
        raise SystemExit(USAGE_ERROR) from None
    resume = (
        " Finished trials are kept, and the same command resumes."
        if arguments.command in ("run", "compare", "tradeoff")
        else ""
    )
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", UserWarning)
            warnings.simplefilter("ignore", DeprecationWarning)  # some libraries' are UserWarnings too
            warnings.showwarning = lambda message, *_, **__: say("warning", message)
            module = import_module(f"scenarios._cli.{arguments.module}")
            status = getattr(module, arguments.command)(arguments) or 0
            sys.stdout.flush()
            return status
    except KeyboardInterrupt:
        say("stopped", "interrupted." + resume)
        return INTERRUPTED
    except BrokenPipeError:  # as after `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except (OSError, ValueError, TypeError, ImportError, MemoryError, OverflowError) as error:
        if os.environ.get("WAVEBOUND_TRACEBACK"):
            raise
        if isinstance(error, OSError) and error.filename is not None:
            full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
            say(
                "error",
                f"{error.filename}: {error.strerror}; "
                + ("free some space." + resume if full else "check the path."),
            )
        else:
            text, notes = str(error) or type(error).__name__, getattr(error, "__notes__", ())
            say("error", (" " if text.endswith(".") else "; ").join([text, *notes]))
        return USAGE_ERROR
