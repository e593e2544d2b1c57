"""Load one source into a store, and get flows from the engine's shift factors."""

from datetime import UTC, datetime

import numpy as np
import pandas as pd

from connectors.ingest import ingest
from replay.config.settings import Config, Settings
from replay.network.network import Network

MOMENT = datetime(2024, 7, 1, 5, tzinfo=UTC)
PERIOD = {"start": "2024-07-01T00:00:00", "end": "2024-07-01T00:00:00", "interval_minutes": 60}


def config_of(folder, *sources, backtest=PERIOD, **sections):
    settings = Settings.model_validate({"backtest": backtest, "source": list(sources), **sections})
    return Config(settings=settings, file=folder / "backtest.toml", data=folder)


def load_network(folder, offer=None, **source):
    """The store of a `network` source, and the engine's network on it.

    A store needs offers, so a model without costs is given one for the unit `offer`.
    """
    sources = [{"kind": "network", **source}]
    if offer:
        (folder / "market").mkdir(parents=True)
        (folder / "market" / "offers.csv").write_text(f"unit,min_mw,max_mw\n{offer},0,0\n")
        sources.append({"kind": "tables", "path": "market"})
    config = config_of(folder, *sources)
    store = ingest(config, folder / "run")
    network = Network(store, config.settings, lambda day: network.grid.buses.load_mw)
    return store, network


def isf_flows(network, injections):
    """MW by branch: shift factors times injections (a Series by bus), plus what phase shifts drive."""
    mw = injections.reindex(network.buses).fillna(0).to_numpy()
    factors = np.nan_to_num(network.shift_factors(MOMENT, [(name, "base") for name in network.branches]))
    return pd.Series(factors @ mw + network.flows(MOMENT, 0 * mw), network.branches)


def notes_of(store):
    """Each topic's messages and count."""
    notes = {}
    for _, topic, message, count in store.notes:
        before = notes.get(topic, ("", 0))
        notes[topic] = (before[0] + message, before[1] + count)
    return notes
