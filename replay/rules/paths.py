"""(B2) What an up-to-congestion bid puts in at its source, it takes out at its sink."""

from functools import partial
from typing import Any

from replay.rules.base.rule import Equations, Rule


def _equations(m: Any, paths: tuple[tuple[int, int], ...]) -> None:
    m.paths = m.rows(paths, rule=lambda t, source, sink: m.output[t, source] + m.output[t, sink] == 0)


class BidPaths(Rule[None]):
    def equations(self) -> Equations | None:
        return partial(_equations, paths=self.inputs.paths) if self.inputs.paths else None
