"""The diagnosis, on prices published by a truth that differs from the replay in one known way."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from tests.reports.made_up import metrics_of
from tests.reports.meshes import HOURS, free_flows, mesh, rated, solved


def diagnosed(folder, truth, inputs, nodes=None, noise=None, **config):
    real = solved(folder / "truth", truth, **config)
    published = real.read("prices")[["time", "node", "lmp"]].round({"lmp": 2})
    published = published[published["node"].isin(nodes)] if nodes else published
    if noise:
        published["lmp"] += noise(len(published))
    run = solved(folder / "replay", {**inputs, "published_prices": published}, **config)
    return metrics_of(run)["diagnosis"], real.read("constraints")


@pytest.mark.parametrize("seed", [0, 1])
def test_a_missed_limit_is_named_with_its_hours_and_shadow_price(tmp_path, seed):
    tables = mesh(seed)
    limit = free_flows(tables).head(1) * 0.7
    found, bound = diagnosed(tmp_path, rated(tables, limit), tables)
    (top,) = found["constraints"]
    assert (top["constraint"], top["finding"], top["hours"]) == (limit.index[0], "missed", HOURS)
    assert top["implied_shadow_price"] == approx(bound["shadow_price"].mean(), rel=0.01)
    assert top["share"] > 0.99
    assert found["outages"] == []


def test_an_invented_limit_is_named(tmp_path):
    tables = mesh(2)
    limit = free_flows(tables).head(1) * 0.7
    (top,) = diagnosed(tmp_path, tables, rated(tables, limit))[0]["constraints"]
    assert (top["constraint"], top["finding"]) == (limit.index[0], "invented")


def test_a_hidden_outage_is_named_beside_the_constraint_that_it_overloads(tmp_path):
    tables = mesh(3)
    flows = free_flows(tables)
    tables = rated(tables, (flows * 1.5).clip(lower=flows.iloc[0] * 0.6))
    outage = f"element,name,start\nbranch,{flows.index[0]},2024-07-01 02:00"
    found, bound = diagnosed(tmp_path, {**tables, "outages": outage}, tables)
    assert found["constraints"][0]["constraint"] in set(bound["constraint"])
    assert found["outages"][0]["branch"] == flows.index[0]
    assert pd.Timestamp(found["outages"][0]["first"]).hour == 2


def test_an_error_in_energy_alone_names_no_constraint(tmp_path):
    tables = mesh(4)
    dearer = tables["offer_blocks"].assign(price=tables["offer_blocks"]["price"] * 1.2)
    found, _ = diagnosed(tmp_path, {**tables, "offer_blocks": dearer}, tables)
    assert (found["status"], found["constraints"]) == ("no congestion error", [])


def test_each_island_is_fitted_alone(tmp_path):
    """The twin island is dearer in truth, which no limit explains. The first has a limit that was missed."""
    first = mesh(0)
    limit = free_flows(first).head(1) * 0.7

    def both(tables, dearer):
        twin = {name: rows.copy() for name, rows in first.items()}
        twin["offer_blocks"]["price"] *= dearer
        for rows in twin.values():
            names = rows.columns.intersection(["bus", "from_bus", "to_bus", "branch", "unit", "node"])
            rows[names] = "twin " + rows[names]
        return {name: pd.concat([tables[name], twin[name]]) for name in first}

    market = '[market]\nislands = "all"'
    found, _ = diagnosed(tmp_path, both(rated(first, limit), 1.5), both(first, 1), extra=market)
    (top,) = found["constraints"]
    assert (top["constraint"], top["share"] > 0.99) == (limit.index[0], True)


def test_noise_names_no_constraint(tmp_path):
    tables, random = mesh(5), np.random.default_rng(0)
    found, _ = diagnosed(tmp_path, tables, tables, noise=lambda count: random.normal(0, 3, count))
    assert (found["status"], found["constraints"]) == ("not identified", [])


def test_a_few_nodes_are_too_few(tmp_path):
    tables = mesh(0)
    truth = rated(tables, free_flows(tables).head(1) * 0.7)
    found, _ = diagnosed(tmp_path, truth, tables, nodes=["B1", "B9", "B20", "HUB"])
    assert (found["status"], found["constraints"]) == ("too few nodes", [])
