"""What each unit would have done with no instruction. Uplift covers the way from there to the dispatch."""

from dataclasses import dataclass, replace

import numpy as np

from replay.arrays import Flags, Floats, Ints, known
from replay.inputs.capability import PRODUCTS, Capability
from replay.inputs.day import DayInputs
from replay.inputs.reshaping import with_columns
from replay.inputs.terms import LONG_HOURS, terms_of
from replay.markets.day_ahead.market import Cleared
from replay.markets.day_ahead.reliability import offered as in_market
from replay.rules.base.outcome import NOTHING_MW
from replay.rules.commitment.envelope import flag, walk
from replay.settlement.outturn import Outturn, Position

_SELF_COMMITTING = ("intermittent", "storage", "external")
_REG, _OFFLINE = PRODUCTS.index("reg"), PRODUCTS.index("offline_sup")


@dataclass(frozen=True)
class SelfCommitment:
    """The day's hours x units."""

    hours: Flags  # on line by the unit's own choice
    runs: Flags  # the same, and the last hour of a run that becomes so in the look-ahead


def self_commitment(cleared: Cleared, instructed: Flags) -> SelfCommitment:
    """Must-run hours, and those that minimum times add. `instructed` ended yesterday on an instruction."""
    inputs, fleet, history = cleared.inputs, cleared.inputs.fleet, cleared.plan.history
    available, last = inputs.offers.available_mw > 0, inputs.kept.stop - 1
    must_run = (flag(inputs, "must_run") | fleet.having("must_run", True)) & available
    history = replace(history, hours=np.where(instructed, -LONG_HOURS, history.hours))
    own = walk(must_run, available, terms_of(fleet), history)
    own |= fleet.having("kind", *_SELF_COMMITTING) | np.isfinite(fleet.number("storage_max_mwh"))
    tomorrow = (np.logical_and.accumulate(cleared.plan.on[last:]) & own[last:]).any(axis=0)
    return SelfCommitment(own[: last + 1], np.vstack([own[:last], own[last] | tomorrow]))


def self_scheduled(market: Outturn) -> Position:
    """The part of the dispatch that a unit asked for at any price."""
    done = market.dispatched

    def asked(column: str) -> Floats:
        return np.maximum(known(market.inputs.offers.columns[column][market.epochs], 0), 0)

    reserve, contingency = np.zeros_like(done.reserve_mw), slice(_REG + 1, _OFFLINE + 1)
    reserve[:, contingency] = _within(done.reserve_mw[:, contingency], asked("contingency_self_schedule_mw"))
    reserve[:, _REG] = np.minimum(done.reserve_mw[:, _REG], asked("reg_self_schedule_mw"))
    return Position(np.zeros_like(done.on), np.clip(done.mw, 0, asked("self_schedule_mw")), reserve)


@dataclass(frozen=True)
class Standing:
    """Where the units stand in real time before the operator moves them. Arrays are intervals x units."""

    told: Flags  # to be on line
    absent: Flags  # out, or not running when told to
    own: Flags  # on line by its own choice, or slower than it offered the day before
    position: Position  # the awards, as far as the unit's real-time offer allows them
    most_mw: Floats  # infinite unless the unit has less than it offered the day before


def standing_of(
    cleared: Cleared, day_ahead: Outturn, real_time: Outturn, offered: DayInputs, own: Flags, running: Flags
) -> Standing:
    """`offered` is real time's inputs as the units gave them, before any instruction changed them."""
    hour, epochs, done = real_time.hour, offered.offers.epoch[offered.kept], real_time.dispatched
    award, told = day_ahead.dispatched.at(hour), day_ahead.dispatched.on[hour]
    if offered.settings.market.commitment == "day-ahead":
        told = (real_time.inputs.offers.columns["committed"][real_time.epochs] == 1) & in_market(cleared)
    absent = (told & ~running) | (offered.offers.available_mw[epochs] <= 0)
    now, ahead = (
        with_columns(each, committed=1, regulating=0).capability for each in (offered, cleared.inputs)
    )

    def narrowed(limit: str, way: int) -> Floats:
        """A limit where it is tighter than the day before, and else infinite. `way` is 1 for an upper one."""
        mw, before = getattr(now, limit)[epochs], getattr(ahead, limit)[hour]
        return np.where(np.isfinite(before) & (way * mw < way * before - NOTHING_MW), mw, way * np.inf)

    most = np.where(absent & told, 0, narrowed("ceiling_mw", 1))
    climb = now.up_mw_per_min[epochs] * 60 * offered.hours
    for t in range(1, len(most)):  # the way back from an outage or a derate is the unit's own too
        most[t] = np.minimum(most[t], most[t - 1] + climb[t])
    most = np.maximum(most, done.mw)
    asked = self_scheduled(real_time)
    mw = np.minimum(np.maximum(award.mw, narrowed("floor_mw", -1)), most) * award.on
    mw = np.where(asked.mw > 0, np.maximum(mw, asked.mw), mw)
    reserve = np.maximum(_deliverable(award.reserve_mw, offered, now, epochs, most - mw), asked.reserve_mw)
    slower = np.isfinite(narrowed("up_mw_per_min", 1)) | np.isfinite(narrowed("down_mw_per_min", 1))
    own = own[hour] | (done.on & ~told) | (award.on & slower)
    return Standing(told, absent, own, Position(award.on, mw, reserve), most)


def _deliverable(awards: Floats, offered: DayInputs, on: Capability, epochs: Ints, room: Floats) -> Floats:
    """Reserve awards, as far as the unit still offers them and has room for them."""
    most = [on.reserve_mw[product] for product in PRODUCTS]
    most[_REG] = with_columns(offered, committed=1, regulating=1).capability.reserve_mw["reg"]
    most[_OFFLINE] = with_columns(offered, committed=0).capability.reserve_mw["offline_sup"]
    if has_ramp := awards.shape[1] > len(PRODUCTS):
        minutes, span = offered.market.ramp_products.minutes, on.ceiling_mw - on.floor_mw
        most += [np.minimum(minutes * rate, span) for rate in (on.up_mw_per_min, on.down_mw_per_min)]
    reserve = np.minimum(awards, np.stack(most, axis=1)[epochs])
    reserve[:, _REG + 1 : _OFFLINE] = _within(reserve[:, _REG + 1 : _OFFLINE], on.contingency_mw[epochs])
    upward = [*range(_OFFLINE), *[len(PRODUCTS)] * has_ramp]
    reserve[:, upward] = _within(reserve[:, upward], np.maximum(room, 0))
    return np.asarray(reserve)


def _within(reserve: Floats, total: Floats) -> Floats:
    """Products in their order, until a total is used up."""
    return np.asarray(np.diff(np.minimum(reserve.cumsum(axis=1), total[:, None]), axis=1, prepend=0))
