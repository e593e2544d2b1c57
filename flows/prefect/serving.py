"""`replay serve`: keep a Prefect server and a runner of deployments going, and stop both."""

import os
import re
import time
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path

import pandas as pd

from flows.backtest.steps import run_folder
from flows.prefect.server import local_server, server_fault
from flows.prefect.setup import keep_telemetry_off, server_configured
from flows.workers.tether import kill_group, tethered
from replay.config.loading import Location, load_config
from replay.config.settings import Config
from replay.errors import InputError, ReplayError


def serve(
    files: Sequence[Location],
    out: Location | None,
    data: Location | None,
    overrides: list[str],
    port: int,
    limit: int,
) -> pd.DataFrame:
    if not all(isinstance(file, str | os.PathLike) for file in files):
        raise InputError("A served run reads its config anew each time, so give the path of a TOML file.")
    if not files or limit < 1:
        raise InputError("Name at least one config, and let at least one run go on at a time (--limit).")
    configs = [load_config(file, data, overrides) for file in files]
    keep_telemetry_off()
    from flows.prefect.deployments import Offer, Orders, schedule_of

    offers = [
        Offer(
            name,
            str(config.file),
            str(_folder(name, config, out, len(configs))),
            str(config.data),
            overrides,
            schedule_of(config),
            config.settings.backtest.timezone,
        )
        for name, config in zip(_names(configs), configs, strict=True)
    ]
    env, children = dict(os.environ), {}
    with suppress(KeyboardInterrupt), ExitStack() as stack:
        if not server_configured():
            print("Starting a Prefect server...", flush=True)
            env["PREFECT_API_URL"], children["server"] = stack.enter_context(local_server(port, ui=True))
        elif fault := server_fault():
            raise InputError(f"{fault} Start it, or unset PREFECT_API_URL to have one started here.")
        children["runner"] = stack.enter_context(
            tethered("flows.prefect.deployments", Orders(offers, limit), env)
        )
        try:
            while not (ended := [name for name, child in children.items() if child.poll() is not None]):
                time.sleep(0.5)
        except KeyboardInterrupt:
            print("Stopping...", flush=True)
            raise
        kill_group(children["runner"].pid)  # with no server to tell, it could only wait and complain
        raise ReplayError(
            f"Prefect's {ended[0]} has stopped. Finished days are kept: run the same command again."
        )
    return pd.DataFrame(
        [(offer.name, offer.config, offer.out) for offer in offers], columns=["deployment", "config", "out"]
    )


def _names(configs: Sequence[Config]) -> list[str]:
    """Each config's name, with its folder's in front where that is needed to tell them apart."""
    stems = [config.name for config in configs]
    names = [
        re.sub(r"[/%&><]", "-", f"{config.file.parent.name}-{stem}" if stems.count(stem) > 1 else stem)
        for config, stem in zip(configs, stems, strict=True)
    ]
    for name in names:
        if names.count(name) > 1:
            raise InputError(
                f"Two configs would both be served as '{name}'. Rename one, or list it only once."
            )
    return names


def _folder(name: str, config: Config, out: Location | None, count: int) -> Path:
    return run_folder(config, out if count == 1 else Path("runs" if out is None else out, name))
