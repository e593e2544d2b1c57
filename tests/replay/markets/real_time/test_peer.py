"""PyPSA gives the same prices and dispatch on congested networks."""

import numpy as np
import pandas as pd
import pytest

from tests.replay.harness import near
from tests.replay.random_markets import random_market

pytestmark = pytest.mark.filterwarnings("ignore")  # PyPSA and its libraries warn of their own future


def in_pypsa(tables):
    """A generator for each block."""
    import pypsa

    load = tables["loads"].pivot(index="time", columns="bus", values="mw")
    network = pypsa.Network(snapshots=load.index)
    network.add("Bus", load.columns.rename(None))
    network.add(
        "Load", load.columns.rename(None), bus=list(load.columns), p_set=load.rename_axis(columns=None)
    )
    for line in tables["branches"].itertuples():
        network.add(
            "Line", line.branch, bus0=line.from_bus, bus1=line.to_bus, x=line.x_pu, s_nom=line.rate_a_mw
        )
    for offer in tables["units"].merge(tables["offers"]).itertuples():
        blocks = tables["offer_blocks"][tables["offer_blocks"]["unit"] == offer.unit]
        tops = np.r_[0, np.minimum(blocks["mw"][:-1], offer.max_mw), offer.max_mw]
        names = [f"{offer.unit} {number}" for number in range(len(blocks))]
        network.add(
            "Generator", names, bus=offer.bus, p_nom=np.diff(tops), marginal_cost=list(blocks["price"])
        )
    return network


def congested(seed):
    """Each bus has a dear unit of its own, so that the hard limits can always hold."""
    tables = random_market(seed, "tight")
    buses = tables["buses"]["bus"]
    local = pd.DataFrame({"unit": "at_" + buses, "bus": buses, "max_mw": 400, "mw": 400})
    local["price"] = np.random.default_rng(seed).uniform(80, 200, len(local))

    def with_local(table, *columns):
        return pd.concat([tables[table][list(columns)], local[list(columns)]], ignore_index=True)

    return {
        "buses": tables["buses"],
        "loads": tables["loads"],
        "branches": tables["branches"][["branch", "from_bus", "to_bus", "x_pu", "rate_a_mw"]].fillna(45),
        "units": with_local("units", "unit", "bus"),
        "offers": with_local("offers", "unit", "max_mw").assign(min_mw=0),
        "offer_blocks": with_local("offer_blocks", "unit", "mw", "price"),
    }


@pytest.mark.parametrize("secure", [False, True], ids=["base case", "n-1"])
def test_pypsa_agrees(clear, secure):
    tables = congested(7)
    network, options = in_pypsa(tables), {"solver_name": "highs", "log_to_console": False}
    if secure:
        lost = tables["branches"]["branch"].tail(4)  # chords, so that the ring holds
        tables["contingencies"] = pd.DataFrame({"contingency": lost, "branch": lost})
        status, _ = network.optimize.optimize_security_constrained(branch_outages=list(lost), **options)
    else:
        status, _ = network.optimize(**options)
    assert status == "ok"

    cleared = clear(tables, "market.flow_penalty.hard = true")
    lmp = cleared.wide("prices", "lmp", "node")
    assert (lmp.max(axis=1) - lmp.min(axis=1)).min() > 10
    assert (cleared.table("constraints")["contingency"] != "base").any() == secure
    assert lmp.to_numpy() == near(network.buses_t.marginal_price[lmp.columns].to_numpy())
    output = network.generators_t.p.T.groupby(lambda block: block.split()[0]).sum().T
    assert cleared.wide("dispatch", "mw", "unit")[output.columns].to_numpy() == near(output.to_numpy())
