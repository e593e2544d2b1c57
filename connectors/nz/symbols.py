"""The symbols of some intervals, as frames with a column `time`."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
import pandas as pd

from connectors.interface import Note
from connectors.nz.cases import Interval, on_clock
from connectors.nz.gdx import Gdx, opened
from replay.errors import some

_PREFIX = "i_dateTime"
# Each symbol's keys after the case and the interval.
_KEYS = {
    "Parameter": "key",
    "IslandParameter": "island key",
    "NodeToNode": "node neighbour",
    "NodeParameter": "node key",
    "BusIsland": "bus island",
    "BusElectricalIsland": "bus",
    "NodeBus": "node bus",
    "NodeBusAllocationFactor": "node bus",
    "BranchDefn": "branch from_bus to_bus",
    "BranchParameter": "branch key",
    "BranchConstraintRHS": "constraint key",
    "BranchConstraintFactors": "constraint branch",
    "OfferNode": "unit node",
    "OfferParameter": "unit key",
    "PrimarySecondaryOffer": "unit secondary",
    "RiskGroup": "group unit kind",
    "RiskGroupBranch": "group branch kind",
    "EnergyOffer": "unit block key",
    "ReserveOffer": "unit product type block key",
    "BidNode": "bid node",
    "BidParameter": "bid key",
    "EnergyBid": "bid block key",
    "MNCnstrRHS": "constraint key",
    "MNCnstrEnrgFactors": "constraint unit",
    "MNCnstrResrvFactors": "constraint unit product type",
    "MNCnstrEnrgBidFactors": "constraint bid",
    "MNCnstrResrvBidFactors": "constraint bid product",
    "RiskParameter": "island product kind key",
    "ReserveSharing": "key",
    "ScarcityNationalFactor": "block key",
    "ScarcityResrvLimit": "island product block key",
    "ScarcityNodeFactor": "node block key",
    "ScarcityNodeLimit": "node block key",
}
_WITHOUT_EFFECT = ("TradePeriodMap", "OfferTrader", "BidTrader", "NodeOutageBranch")
# The values of `key`: those that are read, and then those that move no price here.
_PARAMETERS = {
    "Parameter": (
        "CommRiskDoRiskAdjustment CommRiskDoCheckResOffers resrvScarcity enrgScarcity igIncreaseLimitRTD "
        "enrgShortfallTransfer priceTransfer",
        "badPriceFactor shortfallRemovalMargin maxSolveLoop dontScaleNegLoad useActualLoad useGenInitialMW "
        "replaceSurplusPrice",
    ),
    "IslandParameter": (
        "sharedNFRLoadOffset RMTlimitFIR",
        "RMTlimitSIR MWIPS Losses SPDLoadCalcLosses PSD",
    ),
    "NodeParameter": (
        "demand",
        "initialLoad conformingFactor nonConformingFactor maxLoad loadIsNCL loadIsBad loadIsOverride "
        "referenceNode instructedLoadShed instructedShedActive dispatchedLoad dispatchedGeneration",
    ),
    "BranchParameter": (
        "forwardCap backwardCap resistance susceptance numLossTranches isOpen fixedLosses HVDCbranch",
        "",
    ),
    "BranchConstraintRHS": ("cnstrLimit cnstrSense rampingCnstr", ""),
    "OfferParameter": (
        "initialMW solvedInitialMW rampUpRate rampDnRate resrvGenMax potentialMW dispatchable maxFactorFIR "
        "maxFactorSIR isIG isPriceResponse riskGenerator FKBandMW isCommissioning isPartStation "
        "ACSecondaryCERiskMW ACSecondaryECERiskMW",
        "",
    ),
    "EnergyOffer": ("limitMW price", ""),
    "ReserveOffer": ("limitMW price plsrPct", ""),
    "BidParameter": ("dispatchable discrete difference", ""),
    "EnergyBid": ("limitMW price", ""),
    "MNCnstrRHS": ("cnstrLimit cnstrSense", ""),
    "RiskParameter": ("adjustFactor freeReserve minRisk HVDCRampUp sharingEffectiveFactor", ""),
    "ReserveSharing": (
        "sharingFIR sharingSIR roundPwrFIR roundPwrSIR biPole2Mono monoPoleMin MRCE MRECE "
        "lossScalingFactorHVDC sharedNFRfactor forwardHVDCcontrolBand backwardHVDCcontrolBand",
        "roundPwr2Mono",
    ),
    "ScarcityNationalFactor": ("factor price", ""),
    "ScarcityResrvLimit": ("limitMW price", ""),
    "ScarcityNodeFactor": ("factor price", ""),
    "ScarcityNodeLimit": ("limitMW price", ""),
}
# GAMS keeps the first spelling that it met of each label.
_SPELLINGS = dict.fromkeys(("island", "product", "type"), str.upper) | dict.fromkeys(
    ("key", "kind"), str.lower
)


@contextmanager
def symbols_of(intervals: Sequence[Interval]) -> Iterator["Symbols"]:
    with ExitStack() as stack:
        paths = dict.fromkeys(interval.file for interval in intervals)
        yield Symbols({path: stack.enter_context(opened(path)) for path in paths}, intervals)


class Symbols:
    def __init__(self, files: Mapping[Path, Gdx], intervals: Sequence[Interval]) -> None:
        self._files, self._intervals = files, intervals
        self.notes: list[Note] = []
        self.intervals = pd.DataFrame(
            [(one.time, one.is_dispatch, one.opens_case, one.minutes) for one in intervals],
            columns=["time", "is_dispatch", "opens_case", "minutes"],
        )
        self._records: dict[str, pd.DataFrame] = {}
        self._wide: dict[str, pd.DataFrame] = {}

    def place(self, rows: pd.DataFrame) -> str:
        """The file, case and interval of the first of some rows, to start a message with."""
        one = next(one for one in self._intervals if one.time == rows["time"].iloc[0])
        return f"{one.file}, case {one.case} at {on_clock(one.time)}"

    def records(self, symbol: str) -> pd.DataFrame:
        """`time`, the symbol's keys and `value`."""
        if symbol not in self._records:
            keys, parts, counts = _KEYS[symbol].split(), [], []
            found = {
                path: file.by_interval(
                    _PREFIX + symbol,
                    keys,
                    [(one.case, one.label) for one in self._intervals if one.file == path],
                )
                for path, file in self._files.items()
            }
            for one in self._intervals:
                parts.append(found[one.file][one.case, one.label])
                counts.append(len(parts[-1]["value"]))
            columns = {name: np.concatenate([part[name] for part in parts]) for name in (*keys, "value")}
            for key in _SPELLINGS.keys() & keys:
                codes, words = pd.factorize(columns[key])
                columns[key] = np.array(list(map(_SPELLINGS[key], words)), dtype=object)[codes]
            self._records[symbol] = pd.DataFrame(
                {"time": self.intervals["time"].array.repeat(counts), **columns}
            )
        return self._records[symbol]

    def members(self, symbol: str) -> pd.DataFrame:
        return self.records(symbol).drop(columns="value")

    def wide(self, symbol: str) -> pd.DataFrame:
        """A column for each parameter. One that is absent is 0."""
        if symbol not in self._wide:
            rows, (read, idle) = self.records(symbol), map(str.split, _PARAMETERS[symbol])
            column = pd.Index([name.lower() for name in (*read, *idle)]).get_indexer(pd.Index(rows["key"]))
            value = rows["value"].to_numpy()
            if (unknown := (column < 0) & (value != 0)).any():
                for key, using in rows[unknown].groupby("key"):
                    self.lacks(f"{key} of {_PREFIX}{symbol}", self.place(using))
            keys = {key: rows[key].array for key in rows.columns[:-2]}
            # A file's records are sorted, so those of one thing lie together.
            begins = np.ones(len(rows), dtype=bool)
            begins[1:] = np.any([np.asarray(names[1:] != names[:-1]) for names in keys.values()], axis=0)
            table = np.zeros((len(read) + len(idle) + 1, int(begins.sum())))
            table[column, begins.cumsum() - 1] = value
            named = {key: names[begins] for key, names in keys.items()}
            self._wide[symbol] = pd.DataFrame(named | dict(zip(read, table, strict=False)))
        return self._wide[symbol]

    def joined(self, rows: pd.DataFrame, symbol: str) -> pd.DataFrame:
        """`rows` with a symbol's parameters beside them."""
        wide, names = self.wide(symbol), _PARAMETERS[symbol][0].split()
        both = rows.merge(wide, how="left", on=["time", *_KEYS[symbol].split()[:-1]])
        both[names] = np.nan_to_num(both[names].to_numpy(float))
        return both

    def during(self, rows: pd.DataFrame, switch: str) -> pd.DataFrame:
        """The rows of the intervals in which a parameter of the case is on."""
        switches = self.wide("Parameter")
        return rows[rows["time"].isin(switches.loc[switches[switch] != 0, "time"])]

    def lacks(self, feature: str, place: object) -> None:
        message = f"{place}: it uses {feature}, which is not modelled. Prices may differ from the operator's."
        self.notes.append(Note(f"not modelled: {feature}", message, warns=True))

    def note(self, topic: str, rows: pd.DataFrame, column: str, message: str) -> None:
        if len(rows):
            self.notes.append(
                Note(topic, f"{self.place(rows)}: {some(rows[column].unique())} {message}", len(rows))
            )

    def note_unknown(self) -> None:
        """Name the symbols of intervals that have records, and are not read."""
        known = {(_PREFIX + symbol).lower() for symbol in (*_KEYS, *_WITHOUT_EFFECT)}
        for path, file in self._files.items():
            for name in file.names:
                if name.lower().startswith(_PREFIX.lower()) and name.lower() not in known:
                    self.lacks(name, path)
