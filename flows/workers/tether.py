"""Child processes that end with their parent, however it ends.

A child reads its orders from a pipe. The system closes the pipe when the parent dies, even by kill -9.
"""

import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import IO, Any

GRACE_SECONDS = 20
_RUN = (
    "import _market_replay, runpy, sys; _market_replay.put_ours_first(); "
    "runpy.run_module(sys.argv[1], run_name='__main__')"
)


def start(
    module: str, env: Mapping[str, str], stdout: IO[bytes] | int | None, stderr: int | None = None
) -> "subprocess.Popen[bytes]":
    """Run a module in a fresh interpreter that finds what this one does."""
    return subprocess.Popen(
        [sys.executable, "-P", "-c", _RUN, module],
        stdin=subprocess.PIPE,
        stdout=stdout,
        stderr=stderr,
        env={**env, "PYTHONPATH": os.pathsep.join(sys.path)},
        start_new_session=True,  # Ctrl-C is for the parent to handle
    )


@contextmanager
def tethered(
    module: str, orders: object, env: Mapping[str, str], log: IO[bytes] | None = None
) -> Iterator["subprocess.Popen[bytes]"]:
    """Keep a module running for a while. It must call `take_orders`."""
    process = start(module, env, log, subprocess.STDOUT if log else None)
    assert process.stdin
    try:
        pickle.dump(orders, process.stdin)
        process.stdin.flush()
        yield process
    finally:
        try:
            with suppress(OSError, subprocess.TimeoutExpired):
                process.stdin.close()
                process.wait(GRACE_SECONDS)
        finally:
            kill_group(process.pid)
            process.wait()


def take_orders() -> Any:
    """In the child: read the parent's orders, and stop once it lets go. By force, if need be."""
    pipe = os.fdopen(os.dup(0), "rb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    orders = pickle.load(pipe)

    def watch() -> None:
        while os.read(pipe.fileno(), 1):
            pass
        os.kill(os.getpid(), signal.SIGTERM)
        time.sleep(GRACE_SECONDS)
        kill_group(os.getpid())

    threading.Thread(target=watch, daemon=True).start()
    return orders


def kill_group(leader: int) -> None:
    with suppress(OSError):
        if sys.platform == "win32":
            os.kill(leader, signal.SIGTERM)
        else:
            os.killpg(leader, signal.SIGKILL)
