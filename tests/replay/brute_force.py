"""The market as one plain LP in angles, with a whole network for every contingency.

It follows the market's rules, and shares no code with the engine: it has no shift factors and no lazy rows.
"""

from collections import defaultdict
from itertools import pairwise
from math import ceil, inf, radians

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.optimize import linprog

PRICE_CAP = 3500
PRODUCTS = ("reg", "spin", "online_sup", "offline_sup")
SERVING = {"reg": PRODUCTS[:1], "reg_spin": PRODUCTS[:2], "operating": PRODUCTS}
SLOPE_STEP = 0.004  # $/MWh between the flat pieces that stand for a slope
SPARE_RAMP = 2e-5  # MW that a look-ahead has in hand, which takes it off the kink that it planned for


class Lp:
    def __init__(self):
        self.costs, self.bounds, self.rows = [], [], {"eq": [], "ub": []}

    def variable(self, low=0.0, high=inf, cost=0.0):
        self.costs.append(cost)
        self.bounds.append((low, high))
        return len(self.costs) - 1

    def row(self, kind, terms, bound):
        """`terms` are pairs of a variable and its factor."""
        self.rows[kind].append((terms, bound))
        return len(self.rows[kind]) - 1

    def solve(self):
        parts = {}
        for kind, rows in self.rows.items():
            entries = [(at, *term) for at, (terms, _) in enumerate(rows) for term in terms]
            row, column, factor = zip(*entries, strict=True)
            parts[f"A_{kind}"] = sparse.csr_array((factor, (row, column)), (len(rows), len(self.costs)))
            parts[f"b_{kind}"] = [bound for _, bound in rows]
        found = linprog(self.costs, bounds=self.bounds, options={"presolve": False}, **parts)
        assert found.status == 0, found.message
        return found


def given(row, column, default=None):
    return default if pd.isna(row.get(column)) else row[column]


def connected(buses, branches):
    reached = {buses[0]}
    for _ in buses:
        for branch in branches:
            if reached & (ends := {branch["from_bus"], branch["to_bus"]}):
                reached |= ends
    return len(reached) == len(buses)


def pieces(points, sloped, most):
    """An offer from 0 MW up, as pairs of MW and price."""
    if not sloped:
        tops = [mw for mw, _ in points[:-1]] + [inf]
        return [
            (top - low, price) for (low, top), (_, price) in zip(pairwise([0, *tops]), points, strict=True)
        ]
    found = [points[0], (most, points[-1][1])]
    for (low, cheap), (top, dear) in pairwise(points):
        count = max(ceil((dear - cheap) / SLOPE_STEP), 1)
        found += [((top - low) / count, cheap + (dear - cheap) * (k + 0.5) / count) for k in range(count)]
    return found


class Interval:
    """One interval's part of an LP. `before` gives each unit's variable for the output before, if any."""

    def __init__(
        self, lp, tables, time, before, *, minutes, alpha=0.0, marginal_losses=False, spare=0.0, **on
    ):
        """`on` may turn on built_curves, priced_ramps and deployed_flows, or give the chords of losses."""
        self.built_curves, self.priced_ramps = on.get("built_curves"), on.get("priced_ramps")
        self.deployed_flows, self.chords = on.get("deployed_flows"), on.get("chords", 0)
        self.lp, self.time, self.marginal_losses, self.spare = lp, time, marginal_losses, spare
        self.tables = defaultdict(list)
        for name, rows in tables.items():
            self.tables[name] = [row for row in rows if row.get("time", time) == time]
        self.buses = [row["bus"] for row in self.tables["buses"]]
        self.output, self.awards, self.supply = {}, {}, defaultdict(list)
        self.units = {row["unit"]: row for row in self.tables["units"]}
        for offer in self.tables["offers"]:
            self.add_unit(offer, before.get(offer["unit"]), minutes, alpha)
        self.add_requirements()
        self.add_ramp_requirements()
        self.add_buses()
        self.add_networks()

    def add_unit(self, offer, before, minutes, alpha):
        lp, name, on = self.lp, offer["unit"], offer["committed"]
        least, most, unit = offer["min_mw"], offer["max_mw"], self.units[name]
        up, down = unit["ramp_up_mw_per_min"], unit["ramp_down_mw_per_min"]
        self.output[name] = output = lp.variable(least * on, most * on)
        self.supply[unit["bus"]].append((output, 1))
        points = sorted(
            (row["mw"], row["price"]) for row in self.tables["offer_blocks"] if row["unit"] == name
        )
        taken = [lp.variable(0, mw, price) for mw, price in pieces(points, offer["sloped"], most)]
        taken.append(lp.variable(min(least, 0), 0, points[0][1]))
        lp.row("eq", [(output, -1), *((each, 1) for each in taken)], 0)
        limits = (
            5 * min(up, down) * (on and offer.get("regulating", 0)),
            *[most * on] * 2,
            (most - least) * (not on),
        )
        for product, limit in zip(PRODUCTS, limits, strict=True):
            price = given(offer, f"{product}_price")
            self.awards[name, product] = lp.variable(0, 0) if price is None else lp.variable(0, limit, price)
        reg, spin, online, offline = (self.awards[name, product] for product in PRODUCTS)
        lp.row("ub", [(spin, 1), (online, 1), (offline, 1)], unit.get("contingency_minutes", 10) * up)
        self.awards[name, "up"], self.awards[name, "down"] = rise, fall = [
            lp.variable(0, 10 * rate * on) for rate in (up, down)
        ]
        if on:
            lp.row("ub", [(output, 1), (reg, 1), (spin, 1), (online, 1), (rise, 1)], most)
            lp.row("ub", [(output, -1), (reg, 1), (fall, 1)], -least)
        if on and before is not None:
            past = (lp.variable(0, inf if self.priced_ramps else 0, PRICE_CAP), -1)
            moved = [(output, 1), (before, -1), (spin, alpha), (online, alpha)]
            lp.row("ub", [*moved, past], up * minutes + self.spare)
            lp.row("ub", [(output, -1), (before, 1), past], down * minutes + self.spare)

    def built_curve(self, zone, mw):
        """Pairs of price and MW, for a requirement of operating reserve."""
        if zone != "market":
            return [(PRICE_CAP - 239, 0.1 * mw), (1100, 0.9 * mw)]
        large = [
            (offer["max_mw"], self.units[offer["unit"]]["forced_outage_rate"])
            for offer in self.tables["offers"]
            if offer["max_mw"] >= 100
        ]
        steps = []
        for low, high in pairwise([0, *sorted(size for size, _ in large if size < mw), mw]):
            chance = sum(rate for size, rate in large if size > low) / sum(rate for _, rate in large)
            steps.append((min(max(PRICE_CAP * chance, 1100), PRICE_CAP - 239), high - low))
        return steps

    def add_ramp_requirements(self):
        curves, self.ramp_requirements = defaultdict(list), {}
        for row in self.tables["ramp_requirements"]:
            curves[given(row, "zone", "market"), row["direction"]].append(row)
        for (zone, way), steps in curves.items():
            dearest = max(row["price"] for row in steps)
            short = [
                self.lp.variable(0, inf if row["price"] == dearest else row["mw"], row["price"])
                for row in steps
            ]
            held = [
                self.awards[name, way]
                for name, unit in self.units.items()
                if zone in ("market", unit["reserve_zone"])
            ]
            terms = [(each, -1) for each in (*short, *held)]
            self.ramp_requirements[zone, way] = self.lp.row("ub", terms, -sum(row["mw"] for row in steps))

    def add_requirements(self):
        curves, self.requirements = defaultdict(list), {}
        for row in self.tables["reserve_requirements"]:
            price = given(row, "price", {"reg": 239, "operating": 1100}.get(row["product"]))
            curves[given(row, "zone", "market"), row["product"]].append((price, row["mw"]))
        for (zone, need), steps in curves.items():
            if self.built_curves and need == "operating":
                steps = self.built_curve(zone, steps[0][1])
            # The dearest step is open, so that a requirement that nothing serves has its price.
            terms = [
                (self.lp.variable(0, inf if step == max(steps) else step[1], step[0]), -1) for step in steps
            ]
            for (name, product), award in self.awards.items():
                if product in SERVING[need] and zone in ("market", self.units[name]["reserve_zone"]):
                    terms.append((award, -1))
            self.requirements[zone, need] = self.lp.row("ub", terms, -sum(mw for _, mw in steps))

    def add_buses(self):
        lp = self.lp
        load, imports = (
            {row["bus"]: row["mw"] for row in self.tables[name]} for name in ("loads", "interchange")
        )
        self.share = {bus: load.get(bus, 0) / sum(load.values()) for bus in self.buses}
        shortage, surplus = (lp.variable(cost=PRICE_CAP * (2 if self.priced_ramps else 1)) for _ in range(2))
        for link in self.tables["links"]:
            sent = lp.variable(link["min_mw"], link["max_mw"])
            self.supply[link["from_bus"]].append((sent, -1))
            self.supply[link["to_bus"]].append((sent, 1))
        self.injection, self.balance = {bus: lp.variable(-inf) for bus in self.buses}, {}
        for bus, share in self.share.items():
            terms = [*self.supply[bus], (shortage, share), (surplus, -share), (self.injection[bus], -1)]
            self.balance[bus] = lp.row("eq", terms, load.get(bus, 0) - imports.get(bus, 0))
        self.losses = lp.variable(-inf)
        if not self.marginal_losses:
            lost = [(self.injection[row["bus"]], row["factor"]) for row in self.tables["loss_factors"]]
            lp.row("eq", [(self.losses, -1), *lost], 0)

    def add_networks(self):
        lp = self.lp
        out = {
            row["name"]
            for row in self.tables["outages"]
            if row["start"] <= self.time < given(row, "end", pd.Timestamp.max)
        }
        self.branches = [row for row in self.tables["branches"] if row["branch"] not in out]
        self.shift = {}
        for row in self.tables["branches"]:
            fixed = given(row, "shift_deg", 0)
            angles = (given(row, end, fixed) for end in ("shift_min_deg", "shift_max_deg"))
            self.shift[row["branch"]] = lp.variable(*angles)
        self.offsets = {
            row["branch"]: row["mw"] for row in self.tables["flow_offsets"] if row["branch"] not in out
        }
        self.lost_at, sunk = defaultdict(list), {}
        for row in self.branches if self.chords else ():
            for way, end in ((1, "to_bus"), (-1, "from_bus")):
                sunk[row["branch"], way] = variable = lp.variable()
                self.lost_at[row[end]].append((variable, 1))
        self.flows = self.add_network(self.branches, "rate_a_mw")
        for row, way in ((row, way) for row in self.branches for way in (1, -1) if self.chords):
            r, flow = row["r_pu"] / 100, self.flows[row["branch"]]
            for low, high in pairwise(np.linspace(0, row["rate_a_mw"], self.chords + 1)):
                lp.row("ub", [(flow, way * r * (low + high)), (sunk[row["branch"], way], -1)], r * low * high)
        after, rows_of = {None: self.flows | self.injection}, defaultdict(list)
        for row in self.tables["contingencies"]:
            rows_of[row["contingency"]].append(row)
        for name, rows in rows_of.items():
            closed = {row["branch"] for row in rows if given(row, "closes")}
            lost = {given(row, "branch") for row in rows} - closed - {None}
            units = {given(row, "unit") for row in rows} - {None}
            left = [row for row in self.tables["branches"] if row["branch"] not in (out - closed) | lost]
            if not (lost - out or closed & out or units):
                after[name] = after[None]
            elif connected(self.buses, left):
                injections = self.injections_without(units)
                after[name] = self.add_network(left, "rate_b_mw", injections) | injections
        for gate in self.tables["flowgates"]:
            if (variables := after.get(given(gate, "contingency"))) is None:
                continue
            terms = [
                (variables[name], row["factor"])
                for row in self.tables["flowgate_terms"]
                if row["flowgate"] == gate["flowgate"]
                and (name := given(row, "branch", row["bus"])) in variables
            ]
            relief = (lp.variable(0, given(gate, "relief_mw", 0), given(gate, "relief_price", 0)), -1)
            self.limit([*terms, relief], gate["max_mw"], gate)
            self.limit([*((variable, -factor) for variable, factor in terms), relief], -gate["min_mw"], gate)
        if self.marginal_losses:
            self.branch_losses = {name: lp.variable() for name in self.flows}
            lp.row("eq", [(self.losses, -1), *((each, 1) for each in self.branch_losses.values())], 0)

    def injections_without(self, lost):
        """By bus, once the others have made up for these units."""
        offers = {row["unit"]: row for row in self.tables["offers"]}
        capacity = {
            name: row["max_mw"] * row["committed"] * (name not in lost) for name, row in offers.items()
        }
        moves = [(name, self.output[name], -1) for name in lost]
        if lost and self.deployed_flows:
            rows = [row for row in self.tables["reserve_requirements"] if row["product"] == "operating"]
            required = sum(row["mw"] for row in rows if not given(row, "zone"))
            share = min(sum(offers[name]["max_mw"] for name in lost) / required, 1)
            moves += [
                (name, self.awards[name, each], share)
                for name in offers.keys() - lost
                for each in PRODUCTS[1:]
            ]
        moves += [
            (name, variable, -factor * mw / sum(capacity.values()))
            for name, mw in capacity.items()
            for _, variable, factor in moves
        ]
        injections = {bus: self.lp.variable(-inf) for bus in self.buses}
        for bus, injection in injections.items():
            moved = [term for name, *term in moves if self.units[name]["bus"] == bus]
            self.lp.row("eq", [(self.injection[bus], 1), *moved, (injection, -1)], 0)
        return injections

    def add_network(self, branches, rating, injections=None):
        """A flow holds its offset, which comes from outside at one end and leaves at the other."""
        lp, flows, leaving, loop_mw = self.lp, {}, defaultdict(list), defaultdict(float)
        angle = {bus: lp.variable(-inf) for bus in self.buses[1:]} | {self.buses[0]: lp.variable(0, 0)}
        for row in self.branches:
            loop_mw[row["from_bus"]] += self.offsets.get(row["branch"], 0)
            loop_mw[row["to_bus"]] -= self.offsets.get(row["branch"], 0)
        rated = {row["branch"]: row for row in self.tables["ratings"]}
        for row in branches:
            flows[row["branch"]] = flow = lp.variable(-inf)
            leaving[row["from_bus"]].append((flow, 1))
            leaving[row["to_bus"]].append((flow, -1))
            drop = [(angle[row["from_bus"]], -1), (angle[row["to_bus"]], 1)]
            shift, x = (self.shift[row["branch"]], 100 * radians(1)), row["x_pu"] * given(row, "tap", 1)
            lp.row("eq", [(flow, x), *drop, shift], x * self.offsets.get(row["branch"], 0))
            now = rated.get(row["branch"], {})
            if rate_a := given(now, "rate_a_mw", given(row, "rate_a_mw")):
                rate = given(now, rating, given(row, rating, rate_a))
                for way in (1, -1):
                    self.limit([(flow, way)], rate, row)
        for bus, injection in (injections or self.injection).items():
            lp.row(
                "eq",
                [*leaving[bus], (injection, -1), (self.losses, self.share[bus]), *self.lost_at[bus]],
                loop_mw[bus],
            )
        return flows

    def limit(self, terms, mw, row):
        first = self.lp.variable(
            0, mw * (given(row, "step1_pct", 102) / 100 - 1), given(row, "step1_price", 1000)
        )
        second = self.lp.variable(cost=given(row, "step2_price", 2000))
        self.lp.row("ub", [*terms, (first, -1), (second, -1)], mw)

    def cut_losses(self, values):
        """Add a tangent for each branch whose loss is understated. Tell whether there was one."""
        rows = len(self.lp.rows["ub"])
        for row in self.branches if self.marginal_losses else ():
            flow, loss, r = self.flows[row["branch"]], self.branch_losses[row["branch"]], row["r_pu"] / 100
            if r * values[flow] ** 2 > values[loss] + 1e-9:
                self.lp.row("ub", [(flow, 2e3 * r * values[flow]), (loss, -1e3)], 1e3 * r * values[flow] ** 2)
        return len(self.lp.rows["ub"]) > rows

    def results(self, found):
        lmp = {bus: found.eqlin.marginals[row] for bus, row in self.balance.items()}
        shadow = {key: -found.ineqlin.marginals[row] for key, row in self.requirements.items()}
        return {
            "lmp": {bus: np.clip(price, -PRICE_CAP, PRICE_CAP) for bus, price in lmp.items()},
            "energy": {"energy": sum(self.share[bus] * lmp[bus] for bus in lmp)},
            "mw": {name: found.x[variable] for name, variable in self.output.items()},
            **{
                f"{product}_mw": {name: found.x[self.awards[name, product]] for name in self.output}
                for product in PRODUCTS
            },
            "reserve_prices": {
                (zone, label): sum(
                    price
                    for (where, need), price in shadow.items()
                    if where in ("market", zone) and product in SERVING[need]
                )
                for zone in ("market", "north", "south")
                for label, product in zip(("reg", "spin", "sup"), PRODUCTS, strict=False)
            }
            | {
                (zone, f"{way}_ramp"): -sum(
                    found.ineqlin.marginals[self.ramp_requirements[at, way]] for at in {zone, "market"}
                )
                for zone, way in self.ramp_requirements
            },
        }


def limit_water(lp, tables, intervals, hours):
    """A unit draws at least what each straight piece of its efficiency curve says."""
    for unit in (row for row in tables["units"] if given(row, "daily_energy_mwh")):
        curve = [row for row in tables["efficiency_curves"] if row["unit"] == unit["unit"]]
        drawn = [lp.variable() for _ in intervals]
        for (low, less), (high, more) in pairwise(
            (row["mw"], row["mw"] / row["efficiency"]) for row in curve
        ):
            slope = (more - less) / (high - low)
            for water, interval in zip(drawn, intervals, strict=True):
                lp.row("ub", [(interval.output[unit["unit"]], slope), (water, -1)], slope * low - less)
        lp.row("ub", [(water, hours) for water in drawn], unit["daily_energy_mwh"])


def bar_turns(lp, tables, interval, previous):
    """For a turnaround of one interval."""
    for name in (row["unit"] for row in tables["units"] if given(row, "turnaround_minutes")):
        if abs(previous.get(name, 0)) > 1e-6:
            lp.row("ub", [(interval.output[name], -np.sign(previous[name]))], 0)


def brute_force(frames, *, window=1, whole_day=False, follow=None, **rules):
    """Frames of intervals x names, by result. Each interval is solved with the `window` that it begins.

    With `follow`, a frame of outputs, each interval ramps from that frame's row before it.
    """
    tables = {name: frame.to_dict("records") for name, frame in frames.items()}
    times = sorted(set(frames["loads"]["time"]))
    minutes = (times[1] - times[0]).total_seconds() / 60
    previous = {row["unit"]: row["initial_mw"] for row in tables["units"] if given(row, "initial_mw")}
    results = []
    while (first := len(results)) < len(times):
        lp, intervals = Lp(), []
        before = {name: lp.variable(mw, mw) for name, mw in previous.items()}
        for time in times if whole_day else times[first : first + window]:
            spare = SPARE_RAMP if window > 1 and not intervals else 0
            intervals.append(Interval(lp, tables, time, before, minutes=minutes, spare=spare, **rules))
            before = intervals[-1].output
        limit_water(lp, tables, intervals, minutes / 60)
        bar_turns(lp, tables, intervals[0], previous)
        found = lp.solve()
        while sum(interval.cut_losses(found.x) for interval in intervals):
            found = lp.solve()
        results += [interval.results(found) for interval in (intervals if whole_day else intervals[:1])]
        previous = results[-1]["mw"] if follow is None else follow.iloc[first].to_dict()
    return {name: pd.DataFrame([each[name] for each in results]) for name in results[0]}
