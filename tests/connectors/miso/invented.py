"""An invented market in the layouts of MISO's reports, and ways to save and read them.

Load is 500 MW in North, 1,500 in Central and 800 in South, and 100 MW is imported. WIND has no curve and
gives 300 MW. COAL offers 1,000 MW at $20 and 500 more at $30. GAS, in South, sets the price at $25.
"""

import csv
import io
import re
import zipfile
from collections import defaultdict
from datetime import date, datetime, time, timedelta
from types import SimpleNamespace

import openpyxl
import pandas as pd
import xlwt

from connectors import Batch, Source
from connectors.miso import connect
from replay.config.backtest import Backtest

DAY = date(2024, 7, 3)  # 07/03 can be read either way round
HOURS = range(24)
ONE_DAY = timedelta(days=1)
SMALL_PRINT = ["Invented for a test. Nobody warrants any of these figures, for any purpose at all. " * 2]
LOAD = {"North": 500, "Central": 1500, "South": 800}


def at(hour, day=DAY):
    return datetime.combine(day, time(hour))


def utc(hour, minute=0, day=DAY):
    return pd.Timestamp(at(hour, day), tz="EST").tz_convert("UTC") + pd.Timedelta(minutes=minute)


def numbered(prefix, count):
    return [f"{prefix}{n + 1}" for n in range(count)]


def pairs(price, mw, count):
    return [name for pair in zip(numbered(price, count), numbered(mw, count), strict=True) for name in pair]


def padded(points, count):
    return [value for point in [*points, *[(None, None)] * count][:count] for value in point]


def offer(unit, region="Central", mw=50, low=0, high=100, curve=((20, 100),), hours=HOURS, **other):
    """`mw` is the cleared MW, or its twelve values. `curve` has pairs of a price and cumulative MW."""
    keys = {"available": 1, "must_run": 0, "slope": 0, "schedule": 0, "emergency": (low, high), **other}
    return SimpleNamespace(
        unit=unit, region=region, mw=mw, low=low, high=high, curve=curve, hours=hours, **keys
    )


FLEET = (
    offer("WIND", "North", 300, 0, 400, ()),
    offer("COAL", "Central", 1000, 200, 1500, ((20, 1000), (30, 1500)), must_run=1),
    offer("GAS", "South", 1400, 0, 2000, ((25, 1999.5), (25.25, 2000))),
)
_TERMS = [
    *("Economic Max", "Economic Min", "Emergency Max", "Emergency Min", "Emergency Flag", "Must Run Flag"),
    *("Unit Available Flag", "Self Scheduled MW", *pairs("Price", "MW", 10), "Slope"),
]
_SPAN = ["Date/Time Beginning (EST)", "Date/Time End (EST)"]


def _terms(unit):
    limits = [unit.high, unit.low, *reversed(unit.emergency)]
    return [*limits, 0, unit.must_run, unit.available, unit.schedule, *padded(unit.curve, 10), unit.slope]


def _span(hour, day):
    return [at(hour, day), at(hour, day) + timedelta(hours=1)]


def rt_co(day=DAY, fleet=FLEET):
    rows = [["Region", "Unit Code", "Mkthour Begin (EST)", *numbered("Cleared MW", 12), *_TERMS]]
    for unit in fleet:
        cleared = unit.mw if isinstance(unit.mw, list) else [unit.mw] * 12
        rows += [[unit.region, unit.unit, at(hour, day), *cleared, *_terms(unit)] for hour in unit.hours]
    return rows


def da_co(day=DAY, fleet=FLEET):
    header = ["Region", "Owner Code", "Unit Code", *_SPAN, "MW", *_TERMS]
    rows = ([u.region, 7, u.unit, *_span(hour, day), u.mw, *_terms(u)] for u in fleet for hour in u.hours)
    return [header, *rows]


_RESERVE_TERMS = [
    *("RegulationMax", "RegulationMin", "RegulationOffer Price", "RegulationSelfScheduleMW"),
    *("SpinningOffer Price", "SpinSelfScheduleMW", "OnlineSupplementalOffer"),
    *("OnlineSupplementalSelfScheduleMW", "OfflineSupplementalOffer", "OfflineSupplementalSelfScheduleMW"),
]
# Each unit's terms, and then the price and MW of its regulation, spinning and supplemental reserve.
_RESERVES = {
    ("South", "GAS"): ([1900, 100, 6.5, 0, 2.5, 0, 1.5, 0, None, 0], [(7, 30), (3, 40), (1.5, 10)]),
    ("North", "WIND"): ([None, None, None, 0, None, 5, None, 0, None, 0], [(7, 0), (3, 5), (1.5, 0)]),
}
_PRODUCTS = ("Reg", "Spin", "Supp")


def asm_rt_co(day=DAY):
    cleared = [name for each in _PRODUCTS for name in pairs(f"{each}MCP", f"{each}MW", 12)]
    rows = [["Region", "Unit Code", "Mkthour Begin (EST)", *_RESERVE_TERMS, *cleared]]
    for unit, (terms, awards) in _RESERVES.items():
        rows += [[*unit, at(hour, day), *terms, *(v for each in awards for v in each * 12)] for hour in HOURS]
    return rows


def asm_da_co(day=DAY):
    cleared = [each + part for each in _PRODUCTS for part in ("MCP", "MW")]
    rows = [["Region", "Unit Code", *_SPAN, *_RESERVE_TERMS, *cleared]]
    for unit, (terms, awards) in _RESERVES.items():
        rows += [[*unit, *_span(hour, day), *terms, *padded(awards, 3)] for hour in HOURS]
    return rows


# Region, type, cleared MW, and steps of a price and MW. They net to the same 2,800 MW.
BIDS = (
    ("North", "F", 500, ()),
    ("Central", "F", 1400, ()),
    ("South", "F", 800, ()),
    ("Central", "P", 60, ((90, 60), (10.5, 100))),
    ("Central", "D", 70, ((40, 70),)),
    ("Central", "I", 30, ((5, 30), (60, 80))),
)


def bids_cb(day=DAY, bids=BIDS):
    header = ["Region", "Market Participant Code", *_SPAN, "MW", "LMP", "Type of Bid", "Bid ID"]
    rows = [[*header, *pairs("PRICE", "MW", 9)]]
    for number, (region, kind, mw, steps) in enumerate(bids, 1):
        rows += [[region, 7, *_span(hour, day), mw, 25.5, kind, number, *padded(steps, 9)] for hour in HOURS]
    return rows


def _price_rows(lmp):
    """A far node has a spike in hour-ending 1, and the components come in no order."""
    return [
        ["INDIANA.HUB", "Hub", "MLC", *[0.5] * 24],
        ["FAR.GEN", "Gennode", "LMP", 1234.5, *[-0.48] * 23],
        ["INDIANA.HUB", "Hub", "LMP", *[lmp] * 24],
        ["INDIANA.HUB", "Hub", "MCC", *[-1.25] * 24],
    ]


def daily_lmp(day=DAY, lmp=27.5, title="Realtime Market LMPs"):
    header = ["Node", "Type", "Value", *numbered("HE ", 24)]
    return [[title], [day], [], [None, None, None, "All hours are EST"], header, *_price_rows(lmp)]


def quarterly_lmp(day=DAY, lmp=27.5, days=1):
    rows = ([day + n * ONE_DAY, *row] for n in range(days) for row in _price_rows(lmp))
    return [["A quarter's prices"], ["MARKET_DAY", "NODE", "TYPE", "VALUE", *numbered("HE", 24)], *rows]


def five_minute_lmp(day=DAY):
    times = [at(0, day) + timedelta(minutes=5 * n) for n in range(288)]
    rows = ([when, "INDIANA.HUB", 20.25 + n, -1.25, 0.5] for n, when in enumerate(times))
    header = ["MKTHOUR_EST", "PNODENAME", "LMP", "CON_LMP", "LOSS_LMP"]
    return [["Five-minute prices"], [], [], [], header, *rows, [], SMALL_PRINT]


def eia_hubs(day=DAY, market="Real-Time"):
    header = ["UTC Timestamp (Interval Ending)", "Local Date", "Hour Number", "Indiana Hub LMP"]
    header += ["Minnesota Hub LMP", "Indiana Hub (Congestion)", "Indiana Hub (Loss)"]
    hours = [(when, hour) for when in (day, day + ONE_DAY) for hour in HOURS if hour != 2]
    rows = ([at(h, d) + timedelta(hours=6), d, h + 1, 30.5 + h, 19.75, -1.25, 0.5] for d, h in hours)
    return [[f"MISO Hourly {market} prices, invented"], ["for hubs"], ["Source: none"], header, *rows]


def rf_al(day=DAY, load=LOAD):
    """The day's forecast is 10 MW high, and the next day has a forecast alone."""
    load = {**load, "MISO": sum(load.values())}
    header = [None, "Market Day", "HourEnding"]
    header += [f"{name} {kind} (MWh)" for name in load for kind in ("MTLF", "ActualLoad")]
    rows = [["LOAD REPORT"], ["Published Date:", None, day + ONE_DAY], []]
    for when in (day, day + ONE_DAY):
        values = [value for mw in load.values() for value in (mw + 10.5, mw if when == day else None)]
        rows += [header, [f"{when:%B %d, %Y}"], *([None, when, hour + 1, *values] for hour in HOURS), []]
    return [*rows, SMALL_PRINT]


def df_al(day=DAY):
    return rf_al(day, {"LRZ1": 300, "LRZ2_7": 700, "LRZ3_5": 200, "LRZ4": 300, "LRZ6": 500, "LRZ8_9_10": 800})


def sr_hist_is(day=DAY, imports=(("PJM", 1150), ("SWPP", -1050))):
    hourly = [[name, *(mw if isinstance(mw, list) else [mw] * 24)] for name, mw in imports]
    rows = ([when, *row] for when in (day, day + ONE_DAY) for row in hourly)
    return [["Interchange"], ["MKTDAY", "INTERFACE", *numbered("HE", 24)], *rows, [], SMALL_PRINT]


def sr_nd_is(day=DAY):
    header = [None, None, "IESO", "MHEB", "PJM", "SOCO", "Other", "Total"]
    rows = ([None, f"Hour {hour + 1:02}", 10, 1020, -1000, 40, 30, 100] for hour in HOURS)
    return [[None, "Next-day schedules"], [None, "Market Date:", day], [], header, *rows, [], SMALL_PRINT]


def mom(day=DAY):
    rows = [["Outages, invented"], []]
    for first, forced in ((day + ONE_DAY, 2000.5), (day - ONE_DAY, 1000.5)):
        rows.append([None, None, first, first + ONE_DAY])
        for region in ("North", "South", "MISO"):
            rows += [[region, "Forced", forced, forced + 1], [None, "Planned", 70, 80]]
        rows.append([])
    return [*rows, SMALL_PRINT]


_CONSTRAINT = [
    "Constraint Name",
    "Contingency Description",
    "Hour of  Occurrence",
    "Preliminary Shadow Price",
]


def rt_bc(day=DAY):
    title = [["Binding constraints"], [f"Market Date: {day:%m/%d/%Y}"], [f"Publish Date: {day + ONE_DAY}"]]
    rows = [["Rivière 345", "Loss of Mill", "13:05", -1012.25], ["Gap", None, "00:00", -3.5]]
    return [*title, _CONSTRAINT, *rows, SMALL_PRINT]


def rt_bc_hist(day=DAY):
    rows = [
        [day, "Rivière 345", "Loss of Mill", "13:05", "($1012.25)"],
        [day, "Gap", None, "00:00", "($3.50)"],
    ]
    rows.append([day + ONE_DAY, *rows[1][1:]])
    return [["Binding constraints"], [], ["Market Date", *_CONSTRAINT], *rows, [], SMALL_PRINT]


REPORTS = {
    "20240703_rt_co.zip": rt_co,
    "20240703_da_co.zip": da_co,
    "20240703_asm_rt_co.zip": asm_rt_co,
    "20240703_asm_da_co.zip": asm_da_co,
    "20240703_bids_cb.zip": bids_cb,
    "20240703_rt_lmp_final.csv": daily_lmp,
    "20240703_rt_lmp_prelim.csv": daily_lmp,
    "20240703_da_expost_lmp.csv": lambda: daily_lmp(title="Day Ahead Market ExPost LMPs"),
    "20240703_da_exante_lmp.csv": lambda: daily_lmp(title="Day Ahead Market ExAnte LMPs"),
    "2024_Jul-Sep_RT_LMPs.zip": lambda: quarterly_lmp(days=2),
    "2024_Jul-Sep_DA_LMPs.zip": lambda: quarterly_lmp(days=2),
    "20240715_5MIN_LMP.zip": five_minute_lmp,
    "miso_lmp_rt_hr_hubs_2024.csv": eia_hubs,
    "miso_lmp_da_hr_hubs_2024.csv": lambda: eia_hubs(market="Day-Ahead"),
    "20240704_rf_al.xls": rf_al,
    "20240704_df_al.xls": df_al,
    "2024_sr_hist_is.csv": sr_hist_is,
    "20240702_sr_nd_is.xls": sr_nd_is,
    "20240704_mom.xlsx": mom,
    "20240704_rt_bc.xls": rt_bc,
    "2024_rt_bc_HIST.csv": rt_bc_hist,
}


def as_text(rows, separator=",", number=str, day="%m/%d/%Y", clock="%H:%M:%S", **dialect):
    def spelled(cell):
        if isinstance(cell, date):
            return cell.strftime(f"{day} {clock}" if isinstance(cell, datetime) else day)
        return number(cell) if isinstance(cell, int | float) else cell

    text = io.StringIO()
    csv.writer(text, delimiter=separator, **dialect).writerows([map(spelled, row) for row in rows])
    return text.getvalue()


def as_xlsx(rows, sheet="Sheet1"):
    book, content = openpyxl.Workbook(), io.BytesIO()
    book.active.title = sheet
    for row in rows:
        book.active.append(row)
    if sheet == "OUTAGE":
        book.create_sheet("MISO", 0).append(["Another sheet comes first", 1])
    book.save(content)
    return content.getvalue()


def as_xls(rows):
    book, content, dated = xlwt.Workbook(), io.BytesIO(), xlwt.easyxf(num_format_str="M/D/YY h:mm")
    sheet = book.add_sheet("Sheet1")
    for number, row in enumerate(rows):
        for place, cell in enumerate(row):
            if cell is not None:
                sheet.write(number, place, cell, *[dated] * isinstance(cell, date))
    book.save(content)
    return content.getvalue()


def zipped(members):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, member in members.items():
            archive.writestr(name, member)
    return content.getvalue()


def published(name, rows):
    """The bytes of a report, in the format that its name has."""
    stem, _, suffix = name.rpartition(".")
    if suffix in ("xls", "xlsx"):
        return as_xls(rows) if suffix == "xls" else as_xlsx(rows, "OUTAGE" if "mom" in name else "Sheet1")
    text = as_text(rows, "|" if "sr_hist_is" in name else ",")
    return zipped({f"{stem}.csv": text}) if suffix == "zip" else text.encode()


def _report(name):
    return re.sub(r"^(\d+_(Jul-Sep_)?|miso_)|(_2024)?\.\w+$", "", name)


def save(folder, *names, files=None):
    """Write the standard reports with these short `names`, and `files` as rows or bytes."""
    chosen = {name: rows() for name, rows in REPORTS.items() if _report(name) in names}
    for name, content in {**chosen, **(files or {})}.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content if isinstance(content, bytes) else published(name, content))
    return folder


def read(folder, **keys):
    """What the connector gives, without a store: its `tables`, and each topic's `counts` and `messages`."""
    frames, found = defaultdict(list), SimpleNamespace(counts=defaultdict(int), messages={})
    for part in connect(Source(folder, folder, Backtest(start=DAY, end=DAY), keys)):
        for given in part.read():
            if isinstance(given, Batch):
                frames[given.table].append(given.frame)
            else:
                found.counts[given.topic] += given.count
                found.messages.setdefault(given.topic, given.message)
    found.tables = {
        name: pd.concat([each for each in given if len(each)] or given[:1], ignore_index=True)
        for name, given in frames.items()
    }
    return found


def first(table, *columns, hour=0):
    """Some columns of a table's rows for one hour, as sorted tuples, with None for a blank."""
    rows = table.loc[table["time"] == utc(hour), list(columns)].astype(object)
    return sorted(map(tuple, rows.where(rows.notna(), None).to_numpy().tolist()), key=str)
