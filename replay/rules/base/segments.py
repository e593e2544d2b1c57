"""Hold piecewise losses to their curves where a linear program would burn power.

While power is worth something, the program fills the cheapest segment first. Where it is not, it fills the
wrong ones, or both ways. Each of three remedies is tried where the one before does not do:

1. Later segments cost a trifle more, which settles it at a price of zero.
2. An element is held to the line of the segment that its net flow is in, until its flow stays there.
3. One that keeps swinging is shut into a segment by a penalty, and let into the next only where that pays.
"""

from collections.abc import Callable

import numpy as np

from replay.arrays import Flags, Floats, Ints

_BURNT_MW = 1e-4
_AT_THE_END_MW = 1e-7
_TRIFLE, _PAYS, _FIRST_PENALTY = 1e-6, 1e-4, 10.0  # $/MWh
_TRIES_ON_A_LINE = 4


class Segments:
    """Arrays are elements x (forward, backward) x segments."""

    def __init__(self, widths: Floats, slopes: Floats) -> None:
        self.widths, self.slopes = widths, slopes
        self._starts = np.concatenate([0 * slopes[..., :1], widths[..., :-1].cumsum(axis=-1)], axis=-1)
        self.ordered = False
        self._way, self._segment, self._tries = np.zeros((3, len(widths)), dtype=int)

    def on_curve(self, flow: Floats) -> Floats:
        """The segments' MW at each element's net flow."""
        return np.asarray(np.clip(np.stack([flow, -flow], axis=1)[..., None] - self._starts, 0, self.widths))

    def burning(self, taken: Floats) -> Flags:
        excess = ((taken - self.on_curve(_net(taken))) * self.slopes).sum(axis=-1)
        return np.asarray(np.abs(excess).sum(axis=-1) > _BURNT_MW)

    def escaped(self, taken: Floats) -> Flags:
        """The shut elements that pay their penalty."""
        before, _, beyond = self._places()
        outside = np.where(before, self.widths - taken, taken * beyond).sum(axis=(1, 2))
        return np.asarray((self._tries > _TRIES_ON_A_LINE) & (outside > 10 * _AT_THE_END_MW))

    @property
    def held(self) -> Flags:
        return self._tries > 0

    def hold(self, elements: Flags, taken: Floats) -> None:
        self._move(elements, _net(taken))
        self._tries += elements

    def _move(self, elements: Flags, flow: Floats) -> None:
        way, segment = self._holding(flow)
        self._way[elements], self._segment[elements] = way[elements], segment[elements]

    def _holding(self, flow: Floats) -> tuple[Ints, Ints]:
        way = (flow < 0).astype(int)
        return way, (self._starts[np.arange(len(flow)), way] <= np.abs(flow)[:, None]).sum(axis=1) - 1

    def slope_at(self, flow: Floats) -> Floats:
        return self.slopes[np.arange(len(flow)), *self._holding(flow)]

    def cross(self, taken: Floats, costs: Callable[[], Floats]) -> bool:
        """Move the shut elements whose next segment pays. `costs` gives each segment's, at the duals."""
        shut, moved = self._tries > _TRIES_ON_A_LINE, False
        for step in (2 * _AT_THE_END_MW, -2 * _AT_THE_END_MW) if shut.any() else ():
            before = self._way.copy(), self._segment.copy()
            self._move(shut, _net(taken) + step)
            outward = np.where(self._way == 0, 1, -1) * np.sign(step)
            pays = outward * costs()[np.arange(len(shut)), self._way, self._segment] < -_PAYS
            crosses = shut & pays & ((self._way != before[0]) | (self._segment != before[1]))
            self._way, self._segment = np.where(crosses, (self._way, self._segment), before)
            shut, moved = shut & ~crosses, moved or bool(crosses.any())
        return moved

    def _places(self) -> tuple[Flags, Flags, Flags]:
        """The segments before each element's own, that one, and all others."""
        order, segment = np.arange(self.widths.shape[-1]), self._segment[:, None, None]
        its_way = np.arange(2)[:, None] == self._way[:, None, None]
        return its_way & (order < segment), its_way & (order == segment), ~its_way | (order > segment)

    def terms(self, most_penalty: float) -> tuple[Floats, Floats, Floats]:
        """Each segment's lower bound, upper bound and cost."""
        (before, own, beyond), tries = self._places(), self._tries[:, None, None]
        on_line, times_shut = (
            (tries > 0) & (tries <= _TRIES_ON_A_LINE),
            (tries - _TRIES_ON_A_LINE).clip(0, 12),
        )
        lower = np.select([on_line & before, on_line & own], [self.widths, -np.inf], 0)
        upper = np.select([on_line & own, on_line & beyond], [np.inf, 0], self.widths)
        penalty = np.minimum(_FIRST_PENALTY**times_shut, most_penalty) * (times_shut > 0)
        order = self.ordered * _TRIFLE * np.arange(1, self.widths.shape[-1] + 1)
        return lower, upper, order + penalty * beyond - penalty * before


def _net(taken: Floats) -> Floats:
    return np.asarray(taken[:, 0].sum(axis=-1) - taken[:, 1].sum(axis=-1))
