"""What prices must do with commitment fixed and no network, tried on seeded random markets.

Units have no ramps, so intervals stand alone: one run sweeps the load from a surplus to a shortage.
"""

import numpy as np
import pandas as pd
import pytest

from tests.replay.harness import by_place, solve
from tests.replay.random_markets import random_market

LEVELS = 90
PRICED_AS = {"reg": "reg", "spin": "spin", "online_sup": "sup", "offline_sup": "sup"}


def sweep(folder, seed, *features):
    rng, tables = np.random.default_rng(seed), random_market(seed, "reserves", *features)
    units, offers, needs = tables["units"], tables["offers"], tables["reserve_requirements"]

    def sometimes(chance, values):
        return np.where(rng.random(len(offers)) < chance, values, np.nan)

    least, most = offers["min_mw"], offers["max_mw"]
    offers["emergency_max_mw"] = sometimes(0.7, most * rng.uniform(1.05, 1.3, len(offers)))
    offers["emergency_min_mw"] = sometimes(0.7, least * rng.uniform(0.3, 0.9, len(offers)))
    offers["self_schedule_mw"] = sometimes(0.25, most * rng.uniform(0.4, 0.7, len(offers)))
    offers["contingency_offer_mw"] = sometimes(0.5, most * rng.uniform(0.1, 0.5, len(offers)))
    offers["regulating"] &= offers.index % 2 == 0
    offers.loc[5, "committed"] = False
    units = units[["unit", "reserve_zone"]].assign(bus="N", kind="generator")
    units.loc[5, "kind"] = "demand_response_1"
    needs.loc[needs["product"] == "reg_spin", "price"] = np.nan
    on = offers[offers["committed"]]
    load = np.linspace(0.3 * on["min_mw"].sum(), 1.25 * on["max_mw"].sum(), LEVELS)
    tables = {"units": units, "offers": offers, "offer_blocks": tables["offer_blocks"]}
    tables |= {"reserve_requirements": needs, "loads": by_place({"N": load}, 5)}
    settings = (
        f"market.reserves.min_generator_share = {rng.uniform(0.8, 1)}",
        f"market.reserves.max_unit_share = {rng.uniform(0.3, 0.6)}",
        # A broken soft rule is relaxed by a margin. A wide one lets go of dear offers, more as load rises.
        "market.good_practice.margin_pct = 1e-6",
    )
    return tables, solve(folder, tables, *settings)


@pytest.fixture(scope="module", params=range(1100, 1105))
def swept(request, tmp_path_factory):
    return sweep(tmp_path_factory.mktemp("swept"), request.param)


def test_nor_does_the_price_of_sloped_offers_fall(tmp_path):
    assert np.diff(sweep(tmp_path, 1105, "sloped")[1].lmp()).min() > -0.02


def test_the_price_does_not_fall_as_load_rises(swept):
    _, cleared = swept
    kinds = set(cleared.table("violations")["kind"])
    assert {"emergency", "shortage", "reserve_shortage"} <= kinds
    assert kinds & {"reg_spin", "generator_share", "unit_share", "self_schedule"}
    assert np.diff(cleared.lmp()).min() > -1e-3


def test_no_cleared_offer_is_priced_under_its_offer_plus_what_it_gave_up(swept):
    tables, cleared = swept
    lmp, prices = np.array(cleared.lmp()), cleared.wide("reserve_prices", "price", "zone", "product")
    uncapped, tried = np.abs(lmp) < 3500, 0
    for offer in tables["offers"].merge(tables["units"]).itertuples():
        blocks = tables["offer_blocks"].query("unit == @offer.unit")
        mw, reg = np.array(cleared.mw(offer.unit)), np.array(cleared.mw(offer.unit, "reg_mw"))
        last, following = (
            blocks["price"].to_numpy()[blocks["mw"].to_numpy()[:-1].searchsorted(mw + step)]
            for step in (-1e-3, 1e-3)
        )
        free = mw - reg > np.fmax(offer.min_mw, offer.self_schedule_mw) + 1e-3
        assert (lmp >= last - 1e-3)[free].all()
        for product, name in PRICED_AS.items():
            price = prices[offer.reserve_zone, name]
            if offer.kind == "demand_response_1":
                price = price - prices[offer.reserve_zone, "sup"] + prices[offer.reserve_zone, "demand_sup"]
            gave_up = offer.committed * uncapped * np.maximum(lmp - following, 0)
            held = pd.Series(cleared.mw(offer.unit, f"{product}_mw"), price.index) > 1e-3
            assert (price >= getattr(offer, f"{product}_price") + gave_up - 1e-3)[held].all()
            tried += (held & (gave_up > 0)).sum()
    assert tried > 10
