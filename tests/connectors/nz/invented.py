"""An invented case of two islands, small enough to work by hand, in the format of New Zealand's files.

    LAKE --(loses 2%)-- SOUTH ==(HVDC, loses 4%)== NORTH --(two lines, no loss)-- CITY      OLD is dead

Hydro at LAKE costs $10, and gas at CITY $100. SOUTH takes 49 MW and CITY 192 MW.
"""

from collections import defaultdict

import flows
from tests.connectors.nz.gdx_writer import write_gdx
from tests.support import ROOT

HYDRO, GAS, PEAKER, MILL = "LAKE2201 HYD0", "CITY2201 GAS0", "SOUTH2201 OIL0", "CITY2201"
BUSES = {"1": "SI", "2": "SI", "3": "NI", "4": "NI", "5": "NI"}
NODES = {
    HYDRO: "1",
    "SOUTH2201": "2",
    PEAKER: "2",
    "NORTH2201": "3",
    "CITY2201": "4",
    GAS: "4",
    "OLD0331": "5",
}


class Interval(defaultdict):
    """{symbol without its prefix: {keys after the case and the interval: value}}."""

    def __init__(self):
        super().__init__(dict)

    def put(self, symbol, *keys, **parameters):
        self[symbol] |= {(*keys, name): value for name, value in parameters.items()} or {keys: None}
        return self

    def branch(self, name, start, end, capacity, **parameters):
        self.put("BranchDefn", name, start, end)
        usual = {} if "HVDCbranch" in parameters else {"backwardCap": capacity, "susceptance": -10}
        return self.put("BranchParameter", name, forwardCap=capacity, **usual | parameters)

    def offer(self, name, mw, price, **parameters):
        usual = {"dispatchable": 1, "resrvGenMax": mw, "rampUpRate": 12000, "rampDnRate": 12000}
        self.put("OfferNode", name, name).put("EnergyOffer", name, "t1", limitMW=mw, price=price)
        return self.put("OfferParameter", name, maxFactorFIR=1, maxFactorSIR=1, **usual | parameters)


def energy_only():
    one = Interval().put(
        "Parameter", priceTransfer=1, enrgShortfallTransfer=1, enrgScarcity=1, igIncreaseLimitRTD=30
    )
    for bus, island in BUSES.items():
        one.put("BusIsland", bus, island)
    one["BusElectricalIsland"] = {("1",): 2, ("2",): 2, ("3",): 1, ("4",): 1}
    for node, bus in NODES.items():
        one.put("NodeBus", node, bus)["NodeBusAllocationFactor"][node, bus] = 1
    one.put("NodeToNode", "OLD0331", "GONE0111").put("NodeToNode", "GONE0111", "CITY2201")
    one.put("ScarcityNationalFactor", "t1", factor=1, price=10_000)
    one.put("NodeParameter", "SOUTH2201", demand=49).put("NodeParameter", "CITY2201", demand=192)
    one.branch("LAKE_STH.1", "1", "2", 1000, resistance=0.002, numLossTranches=1)
    one.branch("NTH_CTY  1.1", "3", "4", 150).branch("NTH_CTY  2.1", "3", "4", 150)
    one.branch("CTY_OLD.1", "4", "5", 50, isOpen=1)
    for name, start, end in (("STH_NTH.1", "2", "3"), ("NTH_STH.1", "3", "2")):
        one.branch(name, start, end, 400, HVDCbranch=1, resistance=0.01, numLossTranches=1)
    return one.offer(HYDRO, 600, 10).offer(GAS, 400, 100).offer(PEAKER, 100, 300)


def with_reserve():
    """Each island must cover the HVDC that it receives, less 150 MW, and a manual risk of 60 MW."""
    one = energy_only().put("OfferNode", MILL, MILL)
    one.put("ReserveOffer", MILL, "FIR", "ILRO", "t1", limitMW=200, price=20)
    one.put("ReserveOffer", HYDRO, "FIR", "TWRO", "t1", limitMW=200, price=2)
    for island in ("NI", "SI"):
        one.put("RiskParameter", island, "FIR", "DCCE", adjustFactor=1, HVDCRampUp=180)
        one.put(
            "RiskParameter", island, "FIR", "manual", adjustFactor=1, minRisk=60, sharingEffectiveFactor=0.8
        )
    bands = {"forwardHVDCcontrolBand": 250, "backwardHVDCcontrolBand": 250}
    return one.put(
        "ReserveSharing", sharingFIR=1, MRCE=30, MRECE=30, monoPoleMin=35, biPole2Mono=190, **bands
    )


def case(number, intervals, *, mode=101, run="01-JUL-2024 11:59:00", seconds=300):
    """The symbols of one case. `intervals` is {(label, trading period): Interval}."""
    symbols = defaultdict(dict)
    symbols["i_caseDefn"][number, f"MSS_{number}_0X", run] = None
    symbols["i_runMode"] = {(number, "studyMode"): mode, (number, "intervalLength"): 5 if mode == 101 else 30}
    for (label, period), interval in intervals.items():
        symbols["i_dateTimeTradePeriodMap"][number, label, f"TP{period}"] = None
        symbols["i_priceCaseFilesPublishedSecs"][number, f"TP{period}"] = seconds
        for name, records in interval.items():
            symbols[f"i_dateTime{name}"] |= {(number, label, *keys): value for keys, value in records.items()}
    return symbols


def at_noon(interval, number="1", minute=0, **facts):
    return case(number, {(f"01-JUL-2024 12:{minute:02}", 25 + minute // 30): interval}, **facts)


def write(path, *cases, **options):
    path.parent.mkdir(parents=True, exist_ok=True)
    symbols = defaultdict(dict)
    for each in cases:
        for name, records in each.items():
            symbols[name] |= records
    return write_gdx(path, symbols, **options)


def replay(folder, *settings, start="2024-07-01T12:00:00", end=None, report=False, out="run", **options):
    """Run the shipped config on `folder`/data."""
    period = [f"backtest.start={start}", f"backtest.end={end or start}", "report.hubs=['CITY2201']"]
    keys = {"out": folder / out, "data": folder / "data", "overrides": [*period, *settings]}
    return flows.run(ROOT / "configs" / "nz.toml", report=report, **keys, **options)
