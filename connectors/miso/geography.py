"""Where things are: in the three public regions, or on the user's own network."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import pandas as pd

from connectors.curves import counted
from connectors.interface import Batch, Note, Source
from connectors.miso.options import Options
from connectors.miso.sheets import Report
from replay.errors import InputError, some
from replay.files import Sheet, read_sheet
from replay.files.repeats import firsts
from replay.files.style import Remarks
from replay.tables import TABLES

REGIONS = NORTH, CENTRAL, SOUTH = ("North", "Central", "South")
HUBS = {
    "MINN.HUB": NORTH,
    **dict.fromkeys(("ILLINOIS.HUB", "INDIANA.HUB", "MICHIGAN.HUB"), CENTRAL),
    **dict.fromkeys(("ARKANSAS.HUB", "LOUISIANA.HUB", "MS.HUB", "TEXAS.HUB"), SOUTH),
}
# Neighbours that touch two regions are put where most of their ties are.
_BORDERS = {
    **dict.fromkeys(("MHEB", "SWPP", "WAUE"), NORTH),
    **dict.fromkeys(("PJM", "TVA", "AECI", "LGEE", "ONT", "IESO", "GLHB", "EEI", "OVEC"), CENTRAL),
    **dict.fromkeys(("SOCO", "SPA", "AEC"), SOUTH),
    **{region.upper(): region for region in REGIONS},
}
TRANSFER = "South-Midwest transfer"
_RAMPS = ("ramp_mw_per_min", "ramp_up_mw_per_min", "ramp_down_mw_per_min")
_MODEL = "the three-region model"


def regions(sheet: Sheet) -> pd.Series:
    """The Region column, with "" where MISO leaves it blank."""
    names = sheet.text("Region").str.capitalize()
    if (unknown := ~names.isin([*REGIONS, ""])).any():
        row = int(names.index[unknown][0])
        raise sheet.error(row, f"Region '{names[row]}' is not one of {', '.join(REGIONS)}. Correct it.")
    return names


@dataclass(frozen=True)
class Geography:
    source: Source
    options: Options
    _remarks: Remarks = field(default_factory=Remarks)

    @property
    def nodal(self) -> bool:
        return self.options.unit_buses is not None

    def files(self, *keys: str) -> list[Path]:
        """The map files that these keys name."""
        names = (getattr(self.options, key) for key in keys)
        return [self.source.data / Path(name).expanduser() for name in names if name is not None]

    def regional_model(self) -> Iterator[Batch | Note]:
        yield Batch("buses", pd.DataFrame({"bus": REGIONS, "area": REGIONS}), _MODEL)
        yield Batch("nodes", pd.DataFrame({"node": list(HUBS), "bus": list(HUBS.values())}), _MODEL)
        yield Batch(
            "flowgate_terms", pd.DataFrame([{"flowgate": TRANSFER, "bus": SOUTH, "factor": 1}]), _MODEL
        )
        yield Batch("flowgates", self._transfer_limits(), f"{self.source.label}.transfer")

    def regional_units(self, reports: Sequence[Report]) -> Iterator[Batch | Note]:
        """A unit has one bus for all time, so it is in the first region that any report gives it."""
        seen: dict[str, str] = {}
        moved = set()
        for report in reports:
            sheet = report.sheet(("Region", "Unit Code"))
            sheet = sheet.where(sheet.text("Unit Code") != "")  # such a row is named when its offers are read
            pairs = pd.DataFrame({"unit": sheet.text("Unit Code"), "region": regions(sheet)})
            for unit, region in pairs.drop_duplicates().itertuples(index=False):
                seen[unit] = seen.get(unit) or region
                if region and region != seen[unit]:
                    moved.add(unit)
        units = pd.DataFrame({"unit": list(seen), "bus": list(seen.values())})
        yield from counted(
            "no region", f"A unit with a blank region is put in {CENTRAL}.", units["bus"] == ""
        )
        if moved:
            message = f"A unit stays in the first region that it is given: {some(sorted(moved))}."
            yield Note("several regions", message, len(moved))
        yield Batch("units", units.replace({"bus": {"": CENTRAL}}), _MODEL)

    def mapped_units(self) -> Iterator[Batch | Note]:
        """The map may have any column of the units table."""
        sheet = self._unit_map
        units = pd.DataFrame(index=sheet.index)
        for column in TABLES["units"].columns:
            if column.required or sheet.has(column.name):
                if column.type == "text":
                    units[column.name] = sheet.text(column.name, required=column.required).replace("", None)
                else:
                    units[column.name] = (sheet.flags if column.type == "flag" else sheet.numbers)(
                        column.name
                    )
        yield Batch("units", units, sheet.file)
        if unread := [sheet.headings[name] for name in sheet.columns if name not in units]:
            yield Note("columns not read", f"{sheet.file}: a unit has no {some(unread)}.", len(unread))
        yield from (Note(*remark) for remark in sheet.remarks)

    def units_with_ramps(self) -> set[str]:
        """Those whose rate the user's map gives, in lower case."""
        if not self.nodal:
            return set()
        sheet = self._unit_map
        given = [sheet.numbers(column).notna() for column in _RAMPS if sheet.has(column)]
        return {unit.casefold() for rows in given for unit in sheet.text("unit")[rows]}

    def check_mapped(self, rows: pd.DataFrame, file: str) -> None:
        if not self.nodal:
            return
        mapped = self._unit_map.text("unit").str.casefold()
        missing = rows["unit"][~rows["unit"].str.casefold().isin(mapped)].drop_duplicates()
        if len(missing):
            raise InputError(
                f"{file}, row {missing.index[0]}: {self._unit_map.file} gives no bus for {some(missing)}. "
                "Add a row with the unit and its bus for each."
            )

    def placed(self, table: str, frame: pd.DataFrame, file: str) -> Iterator[Batch | Note]:
        """Rows of time, name (a region or a neighbour), kind and mw, put on buses or areas."""
        places = self._places_of(frame["name"].unique().tolist())
        if not self.nodal:
            unknown = frame["name"].isin(places["name"][places["guessed"]]) & (frame["mw"] != 0)
            yield from counted(
                "unknown neighbour",
                f"Interchange with {some(frame['name'][unknown].unique())} enters at {CENTRAL}, "
                "unless `places` names a region for it.",
                unknown,
            )
        rows = frame.rename_axis("row").reset_index().merge(places, on="name")
        rows["mw"] *= rows["share"]
        grouped = rows.groupby(["time", "bus", "area", "kind"], dropna=False, as_index=False)
        yield Batch(table, grouped.agg(mw=("mw", "sum"), row=("row", "first")).set_index("row"), file)

    def notes(self) -> list[Note]:
        """On the file of places."""
        return [Note(*remark) for remark in self._remarks.listed()] if self._places else []

    def region_buses(self) -> dict[str, str] | None:
        """Each region's bus, if each is one bus."""
        places = self._places_of(list(REGIONS))
        if len(places) > len(REGIONS) or places["bus"].isna().any():
            return None
        return dict(zip(places["name"], places["bus"], strict=True))

    def _places_of(self, names: list[str]) -> pd.DataFrame:
        rows = []
        for name in names:
            given = self._places.get(name.upper())
            default = (None, name, 1.0) if self.nodal else (_BORDERS.get(name.upper(), CENTRAL), None, 1.0)
            guessed = not given and name.upper() not in _BORDERS
            rows += [(name, *place, guessed) for place in given or [default]]
        return pd.DataFrame(rows, columns=["name", "bus", "area", "share", "guessed"])

    @cached_property
    def _places(self) -> dict[str, list[tuple[str | None, str | None, float]]]:
        places: dict[str, list[tuple[str | None, str | None, float]]] = {}
        for file in self.files("places"):
            sheet = read_sheet(file, ("name", "bus", "area", "share"), style=self.options)
            names = sheet.text("name", required=True).str.upper()
            blank = pd.Series("", index=sheet.index)
            buses, areas = (sheet.text(key) if sheet.has(key) else blank for key in ("bus", "area"))
            shares = sheet.numbers("share").fillna(1) if sheet.has("share") else pd.Series(1.0, sheet.index)
            given = pd.DataFrame({"name": names, "bus": buses, "area": areas, "share": shares})
            kept = firsts(given, ["name", "bus", "area"], "name and place", sheet.file, self._remarks)
            shares = shares[kept]
            totals = shares.groupby(names).transform("sum")
            for row in shares.index:
                if bool(buses[row]) == bool(areas[row]) or shares[row] <= 0:
                    raise sheet.error(row, "give either a bus or an area, and a share above 0 or none.")
                place = (buses[row] or None, areas[row] or None, shares[row] / totals[row])
                places.setdefault(names[row], []).append(place)
        return places

    @cached_property
    def _unit_map(self) -> Sheet:
        return read_sheet(self.files("unit_buses")[0], TABLES["units"].names, style=self.options)

    def _transfer_limits(self) -> pd.DataFrame:
        backtest, entries = self.source.backtest, self.options.transfer
        # Limits that change need a row for each hour. A day on each side serves warm-up and look-ahead.
        margin = pd.Timedelta(days=1)
        hours = pd.date_range(backtest.begins - margin, backtest.ends + margin, freq="h").floor("h")
        rows = []
        for hour in hours if len(entries) > 1 else [None]:
            entry = entries[0] if hour is None else self.options.transfer_on(backtest.day_of(hour))
            penalty = entry.model_dump(include={"step1_pct", "step1_price", "step2_price"})
            limits = dict(zip(("min_mw", "max_mw"), entry.range_mw, strict=True))
            rows.append({"flowgate": TRANSFER, **limits, **penalty, **({"time": hour} if hour else {})})
        return pd.DataFrame(rows)
