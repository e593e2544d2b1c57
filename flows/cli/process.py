"""The `replay` process: signals and errors become a message and an exit status."""

import atexit
import gc
import os
import signal
import sys
from typing import NoReturn

from flows.cli.closing import BAD_INPUT, FAILED
from flows.cli.commands import app
from replay import InputError, ReplayError


class _Interrupted(KeyboardInterrupt):
    """Ctrl-C, or a request to end, which is handled alike."""


def _interrupt(number: int, frame: object) -> NoReturn:
    _signals.append(number)
    raise _Interrupted


_signals: list[int] = []


def main() -> None:
    atexit.register(gc.freeze)  # or Python spends half a second on a last search for garbage
    gc.set_threshold(100_000, 5)  # imports and models make millions of objects, and hardly any garbage
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _interrupt)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a name that the terminal cannot show must not end the command
            stream.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="replay")
    except BaseException as error:
        # Libraries turn an interrupt into errors of their own, so it is known by the signal.
        if _signals and not (isinstance(error, SystemExit) and not error.code):
            _exit("Stopped. Finished days are kept: the same command goes on from here.", 128 + _signals[0])
        if isinstance(error, ReplayError):
            _exit(f"Error: {error}", BAD_INPUT if isinstance(error, InputError) else FAILED)
        if isinstance(error, OSError) and error.strerror:
            place = f"{os.fsdecode(error.filename)}: " if isinstance(error.filename, str | bytes) else ""
            _exit(f"Error: {place}{error.strerror}. Put that right, and run the same command again.", FAILED)
        raise


def _exit(message: str, status: int) -> NoReturn:
    print(message, file=sys.stderr)
    sys.exit(status)
