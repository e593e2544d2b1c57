"""The reserve products, the requirements that each serves, and the blocks in which they are offered."""

from dataclasses import dataclass

from replay.errors import InputError, some
from replay.inputs.day import DayInputs
from replay.inputs.members import Members, read_members
from replay.store import Store

MARKET = "market"
# The set whose offers are columns of `offers`, as rows of reserve_products would give it.
_STANDARD = (
    ("reg", "reg"),
    *((product, "reg_spin") for product in ("reg", "spin")),
    *((product, "operating") for product in ("reg", "spin", "online_sup", "offline_sup")),
)
STANDARD_PRODUCTS = {product for product, _ in _STANDARD}


@dataclass(frozen=True)
class Products:
    served_by: dict[str, tuple[str, ...]]  # by requirement
    stacks: dict[str, str]  # by product offered in blocks. Those of one stack share a unit's headroom


def read_products(store: Store, inputs: DayInputs, notes: list[str]) -> Products:
    rows = sorted(store.arrow("reserve_products").to_pylist(), key=str)
    served_by: dict[str, tuple[str, ...]] = {}
    own = [(row["product"], row["requirement"] or row["product"]) for row in rows]
    for product, requirement in dict.fromkeys([*_STANDARD, *own]):
        served_by[requirement] = (*served_by.get(requirement, ()), product)
    stacks: dict[str, str] = {}
    for row in rows:
        product, stack = row["product"], row["stack"] or row["product"]
        if product not in STANDARD_PRODUCTS and stacks.setdefault(product, stack) != stack:
            raise InputError(
                f"{store.origin('reserve_products', product=product)}: product {product!r} is in two stacks. "
                "Give all its rows the same."
            )
    for product in stacks:  # a requirement may always name one product
        served_by.setdefault(product, (product,))
    return Products(served_by, stacks)


def read_reserve_blocks(store: Store, inputs: DayInputs, notes: list[str]) -> Members:
    for product in sorted(STANDARD_PRODUCTS & set(store.distinct("reserve_offers", "product"))):
        raise InputError(
            f"{store.origin('reserve_offers', product=product)}: {product} is offered by the column "
            f"{product}_price of offers. Use that, or give this product another name."
        )
    blocks, units = read_members(store, "reserve_offers", inputs.intervals), set(inputs.fleet.names)
    if unbid := sorted(set(blocks.texts["bid"]) - {"", *store.distinct("demand_bids", "bid")}):
        notes.append(f"Reserve tied to bids that demand_bids lacks cannot clear: {some(unbid)}.")
    return blocks.only([unit in units and inputs.market.reserves.enabled for unit in blocks.texts["unit"]])
