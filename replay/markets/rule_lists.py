"""The rules of each run, in the order in which they are asked. Real time and day-ahead share them."""

from typing import Any

from replay.rules.balance import Balance
from replay.rules.base.rule import Rule
from replay.rules.deployments import Deployments
from replay.rules.elmp import FractionalCommitment
from replay.rules.emergency import EmergencyLimits
from replay.rules.flow_limits import FlowLimits
from replay.rules.good_practice import GoodPractice
from replay.rules.islands import DroppedIslands
from replay.rules.losses import GivenLosses, MarginalLosses
from replay.rules.offers import EnergyOffers
from replay.rules.own_constraints import OwnConstraints
from replay.rules.paths import BidPaths
from replay.rules.ramps import Ramps
from replay.rules.requirements import Requirements
from replay.rules.reserves import ReserveOffers
from replay.rules.self_schedules import SelfSchedules
from replay.rules.shares import ReserveShares
from replay.rules.storage import StoredEnergy

DISPATCH: tuple[type[Rule[Any]], ...] = (
    EnergyOffers,
    Balance,
    GivenLosses,
    MarginalLosses,
    FlowLimits,
    ReserveOffers,
    Requirements,
    Ramps,
    EmergencyLimits,
    DroppedIslands,
    SelfSchedules,
    Deployments,
    ReserveShares,
    StoredEnergy,
    OwnConstraints,
    BidPaths,
    GoodPractice,
)
ELMP: tuple[type[Rule[Any]], ...] = (*DISPATCH, FractionalCommitment)
