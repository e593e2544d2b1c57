"""(R7) A zone lends reserve to another over the DC links between them, with the energy or against it."""

from functools import partial
from itertools import product as combinations
from typing import Any

import numpy as np

from replay.arrays import Floats, known
from replay.inputs.risks import Paths, read_paths, read_risks
from replay.results.schema import of_rules
from replay.rules.base.outcome import NOTHING_MW, Outcome
from replay.rules.base.rule import Equations, Rule
from replay.rules.base.sharing_cells import NO_LOSSES, Cells, Lanes, cells_of
from replay.rules.risks import RiskCover
from replay.solver.choices import Choice, OneOf

# Free reserve is lent before cleared reserve, and neither beyond the need.
_FREE_PRICE, _LENT_PRICE, _RECEIVED_PRICE = 1e-5, 2e-5, 3e-5
Link = tuple[int, int]  # a link, and 1 if its positive flow is from the first zone to the second, or else -1


def _flow_equations(m: Any, paths: list[list[Link]], corners: int) -> None:
    """Ways 2p and 2p + 1 are the directions of path p. The weights of one cell's corners give its flow."""
    ways, each = range(2 * len(paths)), range(corners)
    m.corner, m.way_on, m.way_mw, m.way_loss = m.amounts(ways, each), *(m.amounts(ways) for _ in range(3))
    m.corner_mw, m.corner_loss, m.way_most_mw = m.factors(ways, each), m.factors(ways, each), m.factors(ways)
    carried = [
        (2 * p + back, link, -sign if back else sign)
        for p, links in enumerate(paths)
        for back in (0, 1)
        for link, sign in links
    ]

    def mean(t: int, w: int, values: Any) -> Any:
        return sum(values[t, w, c] * m.corner[t, w, c] for c in each)

    def net_flow(t: int, p: int) -> Any:
        return (
            sum(sign * m.link[t, link] for link, sign in paths[p])
            == m.way_mw[t, 2 * p] - m.way_mw[t, 2 * p + 1]
        )

    def one_way_only(t: int, w: int, link: int, sign: int) -> Any:
        return sign * m.link[t, link] - m.way_most_mw[t, w] * m.way_on[t, w] <= 0

    m.one_way = m.rows(range(len(paths)), rule=lambda t, p: m.way_on[t, 2 * p] + m.way_on[t, 2 * p + 1] == 1)
    m.way_is_on = m.rows(ways, rule=lambda t, w: m.way_on[t, w] == sum(m.corner[t, w, c] for c in each))
    m.way_flows = m.rows(
        ways, rule=lambda t, w: m.way_mw[t, w] - mean(t, w, m.corner_mw) == 0, with_factors=True
    )
    m.way_loses = m.rows(
        ways, rule=lambda t, w: m.way_loss[t, w] - mean(t, w, m.corner_loss) == 0, with_factors=True
    )
    m.net_flow = m.rows(range(len(paths)), rule=net_flow)
    m.one_way_only = m.rows(carried, rule=one_way_only, with_factors=True)


def _equations(
    m: Any, paths: list[list[Link]], lanes: list[tuple[int, int, int]], corners: int, segments: int
) -> None:
    """A lane is a product on a way: that way, and the pools at which its energy starts and ends."""
    _flow_equations(m, paths, corners)
    each, pools, steps = (
        range(len(lanes)),
        sorted({pool for _, *ends in lanes for pool in ends}),
        range(segments),
    )
    for name in (
        "forward_sent",
        "forward_received",
        "forward_loss",
        "backward_sent",
        "backward_received",
        "backward_loss",
    ):
        m.add_component(name, m.amounts(each))
    m.lent, m.lent_free = m.amounts(pools), m.amounts(pools)
    m.forward_most, m.backward_most = m.factors(each, range(corners)), m.factors(each, range(corners))
    m.lane_limit, m.backward_band = m.factors(each), m.factors(each)
    m.loss_intercept, m.loss_slope = (
        m.factors(range(2 * len(paths)), steps),
        m.factors(range(2 * len(paths)), steps),
    )

    def rows(name: str, *sets: Any, rule: Any) -> None:
        """`rule` gives what may not be above zero, from the period, the lane, its way and any more."""
        at_most_zero = m.rows(
            each, *sets, rule=lambda t, n, *more: rule(t, n, lanes[n][0], *more) <= 0, with_factors=True
        )
        m.add_component(name, at_most_zero)

    def in_zone(t: int, n: int, w: int, most: Any) -> Any:
        return sum(most[t, n, c] * m.corner[t, w, c] for c in range(corners))

    def loss_at(t: int, w: int, s: int, flow: Any) -> Any:
        return m.loss_intercept[t, w, s] * m.way_on[t, w] + m.loss_slope[t, w, s] * flow

    sent, received, sent_back, received_back = (
        m.forward_sent,
        m.forward_received,
        m.backward_sent,
        m.backward_received,
    )
    rows("forward_zone", rule=lambda t, n, w: sent[t, n] - in_zone(t, n, w, m.forward_most))
    rows(
        "forward_room", rule=lambda t, n, w: sent[t, n] + m.way_mw[t, w] - m.lane_limit[t, n] * m.way_on[t, w]
    )
    rows(
        "forward_curve",
        steps,
        rule=lambda t, n, w, s: loss_at(t, w, s, m.way_mw[t, w] + sent[t, n]) - m.forward_loss[t, n],
    )
    rows(
        "forward_arrives",
        rule=lambda t, n, w: received[t, n] - sent[t, n] + m.forward_loss[t, n] - m.way_loss[t, w],
    )
    rows("backward_zone", rule=lambda t, n, w: received_back[t, n] - in_zone(t, n, w, m.backward_most))
    rows("backward_sent_band", rule=lambda t, n, w: sent_back[t, n] - m.backward_band[t, n] * m.way_on[t, w])
    rows(
        "backward_received_band",
        rule=lambda t, n, w: received_back[t, n] - m.backward_band[t, n] * m.way_on[t, w],
    )
    rows(
        "backward_curve",
        steps,
        (1, -1),
        rule=lambda t, n, w, s, sign: (
            loss_at(t, w, s, sign * (m.way_mw[t, w] - received_back[t, n])) - m.backward_loss[t, n]
        ),
    )
    rows(
        "backward_arrives",
        rule=lambda t, n, w: received_back[t, n] - sent_back[t, n] + m.backward_loss[t, n] - m.way_loss[t, w],
    )

    def at_pool(t: int, k: int, at_start: Any, at_end: Any) -> Any:
        return sum(at_start[t, n] for n in each if lanes[n][1] == k) + sum(
            at_end[t, n] for n in each if lanes[n][2] == k
        )

    m.lends = m.rows(
        pools, rule=lambda t, k: at_pool(t, k, sent, sent_back) == m.lent[t, k] + m.lent_free[t, k]
    )
    m.lends_its_own = m.rows(pools, rule=lambda t, k: m.lent[t, k] <= m.pool[t, k])
    m.receives = m.rows(pools, rule=lambda t, k: m.received[t, k] == at_pool(t, k, received_back, received))


class ReserveSharing(Rule[Paths]):
    tables = of_rules("shared_reserve")
    read = staticmethod(read_paths)

    @property
    def in_force(self) -> bool:
        return bool(len(self.data.lanes) and len(self.inputs.read(read_risks).risks))

    def equations(self) -> Equations:
        rows, pools = self.data.lanes, self.window.rule(RiskCover).pools
        number = {name: link for link, name in enumerate(self.inputs.network.grid.links.names)}
        pairs = sorted({(min(zones), max(zones)) for zones in rows.names("from_zone", "to_zone")})
        self._paths = [
            [
                (number[link], 1 if start == pair[0] else -1)
                for link, start, end in self.data.links
                if {start, end} == {*pair} and link in number
            ]
            for pair in pairs
        ]
        ways = [way for pair in pairs for way in (pair, pair[::-1])]
        self._names = rows.names("from_zone", "to_zone", "product")
        lanes = [
            (ways.index((start, end)), pools.index((start, need)), pools.index((end, need)))
            for start, end, need in self._names
        ]
        self._way, self._start, end = np.array(lanes).T
        self._pools = np.unique([self._start, end])
        self._curves = [self.data.curves.get(name, NO_LOSSES) for name in rows.texts["loss_curve"]]
        self._segments = max(map(len, self._curves))
        self._corners = 2 * (self._segments + 2 * int(np.bincount(self._way).max()))
        return partial(
            _equations, paths=self._paths, lanes=lanes, corners=self._corners, segments=self._segments
        )

    def prepare(self) -> None:
        program = self.program
        program.cost["lent_free"], program.cost["lent"], program.cost["received"] = (
            _FREE_PRICE,
            _LENT_PRICE,
            _RECEIVED_PRICE,
        )
        program.upper["received"][:, self._pools] = np.inf

    def begin(self) -> None:
        program, rows = self.program, self.data.lanes
        self._choices: list[Choice] = []
        for name in (
            "corner_mw",
            "corner_loss",
            "forward_most",
            "backward_most",
            "loss_intercept",
            "loss_slope",
        ):
            program.factor[name] = 0
        program.upper["corner"] = program.upper["lent_free"] = 0
        for t, path in combinations(range(self.window.periods), range(len(self._paths))):
            used = [self._fill(t, way) for way in (2 * path, 2 * path + 1)]
            columns = program.column["corner"][t].reshape(2 * len(self._paths), -1, 2)
            self._choices.append(
                OneOf(np.vstack([columns[2 * path + 1, : used[1]][::-1], columns[2 * path, : used[0]]]))
            )
            self._choices[-1].allow(program, (0, sum(used)))
        for t, free in enumerate(np.nan_to_num(rows.numbers["free_mw"][self.window.span])):
            np.maximum.at(program.upper["lent_free"][t], np.searchsorted(self._pools, self._start), free)

    def _fill(self, t: int, way: int) -> int:
        """Set the factors of one way and of its lanes, and tell how many cells it has."""
        program, rows, interval = self.program, self.data.lanes, self.window.span.start + t
        at, sign = np.flatnonzero(self._way == way), -1 if way % 2 else 1
        now = {column: values[interval, at] for column, values in rows.numbers.items()}
        ends = program.lower["link"][t], program.upper["link"][t]
        most = sum(max(0.0, *(sign * own * end[link] for end in ends)) for link, own in self._paths[way // 2])
        limit = np.fmin(now["limit_mw"], most)
        lanes = Lanes(
            rows.given[interval, at] & (most > 0),
            limit,
            known(now["forward_mw"], limit),
            known(now["backward_mw"], limit),
            known(now["min_flow_mw"], 0),
            now["round_power_mw"],
        )
        if lanes.open.any():  # the first product's row gives the losses
            first = int(lanes.open.argmax())
            cells = cells_of(
                lanes,
                most,
                self._curves[at[first]],
                now["r_pu"][first],
                float(known(now["capacity_mw"][first], most)),
            )
        else:
            cells = cells_of(lanes, most, NO_LOSSES, 0, 0)
        self._put(t, way, at, cells)
        program.factor["way_most_mw"][t, way], program.factor["lane_limit"][t, at] = most, limit
        program.factor["backward_band"][t, at] = lanes.backward_mw
        return len(cells.flow_mw) // 2

    def _put(self, t: int, way: int, lanes: Any, cells: Cells) -> None:
        def put(name: str, width: int, where: Any, values: Floats) -> None:
            self.program.factor[name][t].reshape(-1, width)[where, : values.shape[-1]] = values

        put("corner_mw", self._corners, way, cells.flow_mw)
        put("corner_loss", self._corners, way, cells.loss_mw)
        put("forward_most", self._corners, lanes, cells.forward_mw)
        put("backward_most", self._corners, lanes, cells.backward_mw)
        put("loss_intercept", self._segments, way, cells.intercept)
        put("loss_slope", self._segments, way, cells.slope)

    def choices(self) -> list[Choice]:
        return self._choices

    def report_dispatch(self, t: int, outcome: Outcome) -> None:
        value = self.program.value
        for lane, (start, end, need) in enumerate(self._names):
            for side, zones in (("forward", (start, end)), ("backward", (end, start))):
                if (received := value[f"{side}_received"][t, lane]) > NOTHING_MW:
                    outcome.rows["shared_reserve"].append(
                        (*zones, need, value[f"{side}_sent"][t, lane], received)
                    )
