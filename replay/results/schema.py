"""The result tables. `time` is always an interval's start, in UTC."""

import pyarrow as pa

TIME_TYPE = pa.timestamp("us", tz="UTC")


def timed(texts: str, numbers: str) -> pa.Schema:
    """A schema of `time`, then text columns, then number columns."""
    columns = dict.fromkeys(texts.split(), pa.string()) | dict.fromkeys(numbers.split(), pa.float64())
    return pa.schema({"time": TIME_TYPE} | columns)


REAL_TIME: dict[str, pa.Schema] = {
    "prices": timed("node", "lmp energy congestion loss"),
    # Means over each clock hour. load_mw is a bus's own load, and 0 for other pricing nodes.
    "hourly_prices": timed("node", "lmp energy congestion loss load_mw"),
    "dispatch": timed("unit", "mw reg_mw spin_mw online_sup_mw offline_sup_mw"),
    # direction is 1 where the upper limit binds and -1 for the lower; limit_mw is measured that way.
    "constraints": timed(
        "constraint contingency", "flow_mw limit_mw shadow_price step1_mw step2_mw direction"
    ),
    "reserve_prices": timed("zone product", "price"),
    # shadow_price is what one more MW of the requirement costs.
    "reserve_balances": timed("zone product", "required_mw cleared_mw shadow_price"),
    "violations": timed("kind name", "mw"),
    # The units whose offers set the prices, and each one's offer at its output.
    "marginal_units": timed("unit", "mw price"),
    # kind is "link" (value in MW) or "phase_shifter" (value in degrees).
    "controls": timed("kind name", "value"),
    # Energy left in storage, or in a day's allowance, at the end of the interval.
    "stored_energy": timed("unit", "mwh"),
    # load_mw is before any shortage; cost is the offered cost of energy and reserves, in $/h.
    "system": timed("", "load_mw generation_mw interchange_mw losses_mw energy_price cost"),
}
# The day-ahead market has each of these too, by the hour. Its prices hold load_mw, as hourly_prices do.
RESULTS = REAL_TIME | {f"day_ahead_{name}": like for name, like in REAL_TIME.items() if "hourly" not in name}
RESULTS |= {
    "day_ahead_prices": REAL_TIME["hourly_prices"],
    "bid_awards": timed("bid kind bus sink_bus", "bid_mw mw price"),
    # A row for each hour on line. stage is what committed it; start is hot, intermediate, cold or blank.
    "commitment": timed("unit stage start", "regulating startup_cost"),
    # A row for each commitment solved, at its first hour.
    "commitment_runs": timed("stage status", "cost gap seconds time_limit_seconds shortfall_mwh"),
    # By the hour. MWh are positive into the network, and dollars are positive when the account is paid.
    "settlement": timed(
        "kind name",
        "day_ahead_mwh real_time_mwh day_ahead_energy real_time_energy day_ahead_reserve real_time_reserve "
        "uplift",
    ),
    # By the day.
    "uplift": timed(
        "unit", "day_ahead_cost day_ahead_revenue day_ahead_uplift cost revenue real_time_uplift profit"
    ),
    "uplift_causes": timed("unit market cause", "uplift"),
    # By the hour, for metered units. off_mwh counts both ways, and gain is paid less the added cost.
    "deviations": timed("unit", "instructed_mwh metered_mwh off_mwh paid cost gain"),
    # The one price that a run with [learn] would have had with nothing learnt.
    "copper_plate": timed("", "lmp"),
    "rents": timed("market", "congestion loss"),
}
# These have rows only where the inputs bring their rule into play.
RESULTS |= {
    "reserve_awards": timed("unit product", "mw"),
    "day_ahead_reserve_awards": timed("unit product", "mw"),
    # Each zone's largest risk, and those that have a price. shared_mw is cover from other zones.
    "covered_risks": timed("zone product risk", "mw shared_mw shortfall_mw shadow_price"),
    "shared_reserve": timed("from_zone to_zone product", "sent_mw received_mw"),
    # Bought from the neighbour on a market-to-market flowgate.
    "flowgate_relief": timed("flowgate", "mw price"),
    # What was added to each modelled flow, as worked out from measured_flows.
    "measured_offsets": timed("branch", "mw"),
    "demand_awards": timed("bid bus", "bid_mw mw"),
    # Means over each period of market.settled_minutes, weighted by price_weights.
    "settled_prices": REAL_TIME["prices"],
}


def of_rules(*tables: str) -> dict[str, pa.Schema]:
    return {table: RESULTS[table] for table in tables}


VIOLATION_KINDS = {
    "shortage": "Load that could not be served",
    "surplus": "Generation that could not be backed down",
    "reserve_shortage": "Reserve short of a requirement with a demand curve",
    "ramp": "A ramp that gave way to the unit's own limits or status, or at its price",
    "emergency": "Output beyond an economic limit",
    "island_load": "Load on a dropped island",
    "island_unit": "Capacity on a dropped island",
    "island_interchange": "Interchange on a dropped island",
    "reg_spin": "Regulating and spinning reserve short of its requirement",
    "generator_share": "Too little operating reserve from generators",
    "unit_share": "Too much reserve on one unit",
    "deployment": "A deployed unit that could not keep its award",
    "self_schedule": "Output or reserve below a self-schedule",
    "turnaround": "Output that a store's own limits forced too soon after running the other way",
    "energy_limit": "An energy limit that gave way to the unit's own limits",
}
