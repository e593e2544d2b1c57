"""Seeded random markets on meshed networks. All numbers are irregular, so prices and dispatch are unique."""

import numpy as np
import pandas as pd

from tests.replay.harness import by_place, stamps

MINUTES = 15
PERIODS = 4


def random_market(seed, *features):
    """Features: reserves, contingencies, controls, losses, outages, sloped, tight, and those of `_MORE`."""
    rng = np.random.default_rng(seed)
    buses = [f"b{at:02}" for at in range(rng.integers(6, 12))]
    tables = {"buses": pd.DataFrame({"bus": buses}), **_fleet(rng, buses, features)}
    served = rng.uniform(0.45, 0.95 if "tight" in features else 0.65) * tables["offers"]["max_mw"].sum()
    shares = rng.dirichlet(np.full(len(buses), 2.0))
    swing = rng.uniform(0.88, 1.12, (len(buses), PERIODS))
    tables["loads"] = by_place(dict(zip(buses, served * shares[:, None] * swing, strict=True)), MINUTES)
    tables["interchange"] = by_place({bus: rng.uniform(-15, 15, PERIODS) for bus in buses}, MINUTES)
    tables["branches"] = branches = _branches(rng, buses, features)
    names = branches["branch"].to_numpy()
    if "contingencies" in features:
        lost = [rng.choice(names, size, replace=False) for size in (1, 1, 1, 1, 2, 2, 3)]
        rows = [(f"c{at}", name) for at, members in enumerate(lost) for name in members]
        tables["contingencies"] = pd.DataFrame(rows, columns=["contingency", "branch"])
    if "reserves" in features:
        tables["reserve_requirements"] = _requirements(rng)
    if "controls" in features:
        tables |= _controls(rng, buses, branches)
    if "losses" in features:
        factors = {bus: np.repeat(rng.uniform(-0.05, 0.05, 2), PERIODS // 2) for bus in buses}
        tables["loss_factors"] = by_place(factors, MINUTES, column="factor")
    if "outages" in features:  # of chords, so that the ring holds
        times = stamps(PERIODS, MINUTES)
        out = rng.choice(names[len(buses) : -1], 2, replace=False)
        tables["outages"] = pd.DataFrame(
            {"element": "branch", "name": out, "start": times[[1, 2]], "end": [times[3], pd.NaT]}
        )
    for feature in features:
        if feature in _MORE:
            _MORE[feature](rng, tables)
    return tables


def _ramp_products(rng, tables):
    steps = [("up", None, "a"), ("up", None, "b"), ("down", None, "a"), ("up", "north", "a")]
    table = pd.DataFrame(steps, columns=["direction", "zone", "step"])
    tables["ramp_requirements"] = table.assign(
        mw=rng.uniform([60, 30, 100, 40], [90, 60, 170, 80]), price=rng.uniform(2, 60, len(steps))
    )


def _built_curves(rng, tables):
    """More operating reserve than can be had, with no price."""
    units, needs = tables["units"], tables["reserve_requirements"]
    units["forced_outage_rate"] = rng.uniform(0.01, 0.2, len(units))
    units["contingency_minutes"] = rng.uniform(1, 14, len(units))
    operating = pd.DataFrame(
        {"product": "operating", "zone": [None, "south"], "mw": rng.uniform(250, 900, 2)}
    )
    tables["reserve_requirements"] = pd.concat([needs[needs["product"] != "operating"], operating])


def _slow_ramps(rng, tables):
    tables["units"][["ramp_up_mw_per_min", "ramp_down_mw_per_min"]] /= 12
    tables["units"]["initial_mw"] = tables["offers"].eval("(min_mw + max_mw) / 2 * committed")


def _hydro(rng, tables):
    """g00 has too little water, and its curve is convex above its minimum."""
    units, offers = tables["units"], tables["offers"]
    most = offers.loc[0, "max_mw"]
    offers.loc[0, "min_mw"], units.loc[0, "daily_energy_mwh"] = 0.2 * most, most * rng.uniform(0.45, 0.7)
    tables["offer_blocks"].loc[lambda rows: rows["unit"] == "g00", "price"] /= 20
    mw = most * np.array([0.2, 0.35, 0.6, 1])
    drawn = (np.diff(mw, prepend=0) * np.r_[1.4, np.sort(rng.uniform(1, 1.5, 3))]).cumsum()
    tables["efficiency_curves"] = pd.DataFrame({"unit": "g00", "mw": mw, "efficiency": mw / drawn})


def _pump(rng, tables):
    """g00 has more than enough in store, and is drawn each way in turn."""
    offers, blocks = tables["offers"], tables["offer_blocks"]
    tables["units"][["ramp_up_mw_per_min", "ramp_down_mw_per_min"]] = 50
    offers.loc[0, "min_mw"] = -rng.uniform(20, 40)
    tables["units"].loc[0, ["storage_max_mwh", "storage_initial_mwh", "turnaround_minutes"]] = (
        1e4,
        5e3,
        MINUTES,
    )
    times = pd.DataFrame({"time": stamps(PERIODS, MINUTES), "more": [-3000, 3000, 3000, -3000]})
    blocks = blocks.merge(times, how="cross")
    blocks["price"] += blocks.pop("more") * (blocks["unit"] == "g00")
    tables["offer_blocks"] = blocks


_MORE = {
    "ramp products": _ramp_products,
    "built curves": _built_curves,
    "slow ramps": _slow_ramps,
    "hydro": _hydro,
    "pump": _pump,
}


def _branches(rng, buses, features):
    """A ring with chords, and one spur."""
    ring = rng.permutation(buses)
    spur, ring = ring[0], ring[1:]
    ends = [*zip(ring, np.roll(ring, 1), strict=True), (spur, ring[0])]
    ends += [tuple(rng.choice(ring, 2, replace=False)) for _ in range(rng.integers(4, 7))]
    count = len(ends)

    def sometimes(chance, values):
        return np.where(rng.random(count) < chance, values, np.nan)

    rate = sometimes(0.8, rng.uniform(30, 110 if "tight" in features else 190, count))
    step1 = sometimes(0.4, rng.uniform(20, 300, count))
    table = pd.DataFrame(ends, columns=["from_bus", "to_bus"])
    return table.assign(
        branch=[f"l{at:02}" for at in range(count)],
        x_pu=rng.uniform(0.03, 0.25, count),
        r_pu=rng.uniform(0.002, 0.02, count),
        tap=sometimes(0.3, rng.uniform(0.9, 1.1, count)),
        shift_deg=sometimes(0.2, rng.uniform(-4, 4, count)),
        rate_a_mw=rate,
        rate_b_mw=sometimes(0.8, rate * rng.uniform(1.05, 1.4, count)),
        step1_pct=sometimes(0.5, rng.uniform(101, 115, count)),
        step1_price=step1,
        step2_price=step1 * rng.uniform(1.2, 3, count),
    )


def _fleet(rng, buses, features):
    units, offers, blocks = [], [], []
    for at in range(rng.integers(7, 12)):
        name, most = f"g{at:02}", rng.uniform(50, 160)
        least = most * rng.uniform(0, 0.3) * (rng.random() < 0.6)
        committed, sloped = at < 6 or rng.random() < 0.7, "sloped" in features and rng.random() < 0.7
        units.append(
            {
                "unit": name,
                "bus": rng.choice(buses),
                "reserve_zone": ("north", "south")[at % 2],
                "ramp_up_mw_per_min": rng.uniform(0.7, 4),
                "ramp_down_mw_per_min": rng.uniform(0.7, 4),
                "initial_mw": rng.uniform(least + 0.3 * (most - least), most)
                if committed and at % 3
                else None,
            }
        )
        offer = {"unit": name, "min_mw": least, "max_mw": most, "committed": committed, "sloped": sloped}
        if "reserves" in features:
            offer["regulating"] = rng.random() < 0.6
            for product, dearest in (("reg", 20), ("spin", 10), ("online_sup", 6), ("offline_sup", 6)):
                offer[f"{product}_price"] = rng.uniform(0.5, dearest) if rng.random() < 0.75 else None
        offers.append(offer)
        points = np.sort(rng.uniform(0.05, 1.1, rng.integers(2, 5))) * most
        prices = rng.uniform(8, 45) + rng.uniform(0.5, 5, len(points)).cumsum()
        blocks += [{"unit": name, "mw": mw, "price": price} for mw, price in zip(points, prices, strict=True)]
    tables = {"units": units, "offers": offers, "offer_blocks": blocks}
    return {name: pd.DataFrame(rows) for name, rows in tables.items()}


def _requirements(rng):
    steps = [
        ("reg", None, 20, None),
        ("reg_spin", None, 45, rng.uniform(60, 120)),
        ("operating", None, 60, None),
        ("operating", None, 40, rng.uniform(5, 50)),
        ("reg", "north", 10, rng.uniform(100, 200)),
        ("operating", "south", 50, rng.uniform(200, 600)),
    ]
    table = pd.DataFrame(steps, columns=["product", "zone", "mw", "price"])
    return table.assign(mw=table["mw"] * rng.uniform(0.5, 1.3, len(table)))


def _controls(rng, buses, branches):
    """A DC link, a dispatched phase shifter, and a flowgate whose limits move."""
    branches.loc[len(branches) - 1, ["shift_deg", "shift_min_deg", "shift_max_deg"]] = 0, -2.3, 3.1
    start, end = rng.choice(buses, 2, replace=False)
    first, second = rng.choice(branches["branch"], 2, replace=False)
    return {
        "links": pd.DataFrame(
            [{"link": "dc", "from_bus": start, "to_bus": end, "min_mw": -11.3, "max_mw": rng.uniform(5, 30)}]
        ),
        "flowgates": pd.DataFrame(
            {
                "time": stamps(PERIODS, MINUTES),
                "flowgate": "gate",
                "min_mw": -rng.uniform(15, 60, PERIODS),
                "max_mw": rng.uniform(15, 60, PERIODS),
            }
        ),
        "flowgate_terms": pd.DataFrame(
            {
                "flowgate": "gate",
                "branch": [first, second, None],
                "bus": [None, None, rng.choice(buses)],
                "factor": rng.uniform(-1, 1, 3),
            }
        ),
    }


def with_real_grid(seed, tables, *, switching):
    """Adds to a market with contingencies and controls: ratings, lost units, relief, a flowgate after each of
    three contingencies, and either branches that they close, or loop flows.
    """
    rng, times, branches = np.random.default_rng(seed), stamps(PERIODS, MINUTES), tables["branches"]
    names, first = branches["branch"].to_numpy(), len(tables["buses"])

    def by_period(chosen, **ranges):
        rows = pd.MultiIndex.from_product([times, chosen], names=["time", "branch"]).to_frame(index=False)
        return rows.assign(**{column: rng.uniform(*span, len(rows)) for column, span in ranges.items()})

    ratings = by_period(rng.choice(names, 4, replace=False), rate_a_mw=(40, 120), rate_b_mw=(100, 150))
    tables["ratings"] = ratings.assign(rate_b_mw=ratings["rate_b_mw"].where(rng.random(len(ratings)) < 0.5))
    units = rng.choice(tables["units"]["unit"][:6], 3, replace=False)
    rows = [("trip", None, units[0], 0), ("both", None, units[1], 0), ("both", None, units[2], 0)]
    rows.append(("both", names[1], None, 0))
    if switching:
        tables["outages"] = pd.DataFrame({"element": "branch", "name": names[first:][:2], "start": times[:2]})
        rows += [
            ("swap", names[2], None, 0),
            ("swap", names[first], None, 1),
            ("both", names[first + 1], None, 1),
        ]
    else:
        tables["flow_offsets"] = by_period(rng.choice(names, 5, replace=False), mw=(-25, 25))
    more = pd.DataFrame(rows, columns=["contingency", "branch", "unit", "closes"])
    tables["contingencies"] = pd.concat([tables["contingencies"], more])
    gates, terms = [tables["flowgates"]], [tables["flowgate_terms"]]
    for contingency in ("c0", "both", "swap" if switching else "trip"):
        name, scale = f"gate {contingency}", rng.uniform(0.6, 1.2)
        gates.append(
            gates[0].assign(flowgate=name, contingency=contingency, max_mw=gates[0]["max_mw"] * scale)
        )
        branch = [*rng.choice(names, 2, replace=False), None]
        terms.append(terms[0].assign(flowgate=name, branch=branch, factor=rng.uniform(-1, 1, 3)))
    gates = pd.concat(gates)
    tables["flowgates"] = gates.assign(
        relief_price=rng.uniform(2, 60, len(gates)), relief_mw=rng.uniform(2, 20, len(gates))
    )
    tables["flowgate_terms"] = pd.concat(terms)
    return tables
