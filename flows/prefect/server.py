"""Reach the configured Prefect server, or start one on loopback."""

import os
import re
import runpy
import socket
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from subprocess import Popen
from tempfile import TemporaryFile

import httpx

from flows.workers.tether import take_orders, tethered
from replay.errors import InputError, ReplayError

HOST = "127.0.0.1"
START_SECONDS = 180
_SERVICES = "PREFECT_SERVER_SERVICES"


def configured_api() -> str | None:
    from prefect.settings import get_current_settings

    return get_current_settings().api.url


def server_fault() -> str | None:
    """Why the configured server cannot be used, if there is one and it cannot."""
    from prefect import get_client
    from prefect.settings import PREFECT_CLIENT_MAX_RETRIES, temporary_settings

    if not (api := configured_api()):
        return None
    try:
        with (
            temporary_settings({PREFECT_CLIENT_MAX_RETRIES: 0}),
            get_client(sync_client=True, httpx_settings={"timeout": 15}) as client,
        ):
            client.read_flows(limit=1)
    except Exception as error:  # a wrong address fails in many ways
        cause = str(error).partition("\n")[0] or type(error).__name__
        return f"The Prefect server at {without_password(api)} cannot be used ({without_password(cause)})."
    return None


def without_password(text: str) -> str:
    return re.sub(r"//[^/@\s]*@", "//", text)


@contextmanager
def local_server(port: int, *, ui: bool) -> Iterator[tuple[str, "Popen[bytes]"]]:
    """Start a server on Prefect's own database, and give its API's address. Port 0 is any that is free."""
    port = _free(port)
    api = f"http://{HOST}:{port}/api"
    defaults = {
        "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
        # By default any web page could start a run, and a config can name code to run.
        "PREFECT_SERVER_CORS_ALLOWED_ORIGINS": f"http://{HOST}:{port},http://localhost:{port}",
        f"{_SERVICES}_TASK_RUN_RECORDER_FLUSH_INTERVAL": "1",
    }
    command = ["server", "start", "--host", HOST, "--port", str(port)]
    command += [] if ui else ["--no-ui", "--no-scheduler", "--no-late-runs"]
    with (
        TemporaryFile() as log,
        tethered(__name__, command, {**defaults, **os.environ, "PREFECT_API_URL": api}, log) as server,
    ):
        deadline = time.monotonic() + START_SECONDS
        while not _answers(api):
            if server.poll() is not None or time.monotonic() > deadline:
                log.seek(0)
                last = log.read().decode(errors="replace").strip().splitlines()[-1:]
                raise ReplayError(
                    f"Prefect's server did not start: {''.join(last) or 'it gave no answer'}\n"
                    "`prefect server start` shows more. PREFECT_HOME names another folder for its database."
                )
            time.sleep(0.25)
        yield api, server


def _free(port: int) -> int:
    try:
        with socket.create_server((HOST, port)) as probe:
            return int(probe.getsockname()[1])
    except (OSError, OverflowError) as error:
        cause = os.strerror(error.errno or 0) if isinstance(error, OSError) else "ports go up to 65535"
        raise InputError(
            f"Port {port} cannot be used ({cause}). Choose another with --port. "
            "If a Prefect server runs there, set PREFECT_API_URL to use it."
        ) from None


def _answers(api: str) -> bool:
    with suppress(httpx.TransportError):
        return httpx.get(f"{api}/health", timeout=5, trust_env=False).is_success
    return False


if __name__ == "__main__":
    sys.argv = ["prefect", *take_orders()]
    runpy.run_module("prefect", run_name="__main__")
