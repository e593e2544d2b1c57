"""(P4) A reserve product earns the shadow price of every requirement that it serves."""

import numpy as np

from replay.inputs.capability import PRODUCTS
from replay.inputs.products import MARKET, Products, read_products
from replay.rules.base.outcome import Outcome
from replay.rules.base.rule import Rule
from replay.rules.reserves import in_zone

_SHOWN_AS = {"reg": "reg", "spin": "spin", "online_sup": "sup"}  # offline_sup earns what online_sup does


class ReservePrices(Rule[Products]):
    read = staticmethod(read_products)

    def prepare(self) -> None:
        zones = self.inputs.fleet.table["reserve_zone"]
        self._units = {zone: in_zone(self.inputs, zone) for zone in sorted({MARKET, *zones.dropna()})}
        self._serves = {need: np.isin(PRODUCTS, products) for need, products in self.data.served_by.items()}

    def report_prices(self, t: int, outcome: Outcome) -> None:
        needs, served_by = outcome.requirements, self.data.served_by
        outcome.rows["reserve_balances"] += [(*name, *numbers) for name, numbers in needs.items()]
        for (zone, need), (*_, shadow) in needs.items():
            if shadow and zone in self._units:
                outcome.reserve_price += shadow * np.outer(self._serves[need], self._units[zone])
        shown = {
            product: product
            for product in self.data.stacks
            if any(product in served_by[need] for _, need in needs)
        }
        standard = any(self._serves[need].any() for _, need in needs)
        for zone in self._units:
            for product, name in ((_SHOWN_AS if standard else {}) | shown).items():
                earned = [
                    numbers[-1]
                    for (at, need), numbers in needs.items()
                    if at in (MARKET, zone) and product in served_by[need]
                ]
                if earned or zone != MARKET or product in _SHOWN_AS:
                    outcome.rows["reserve_prices"].append((zone, name, sum(earned)))
