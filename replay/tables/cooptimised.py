"""Tables of named reserve products, risks, generic constraints and demand that answers to price."""

from replay.tables.grid_states import LINK
from replay.tables.network import BUS
from replay.tables.real_time import REQUIREMENT, UNIT
from replay.tables.schema import REQUIRED_TIME, TIME, Column, Table, choice, flag, name, number, text

PRODUCT = "reserve_products.product"
ELEMENTS = ("unit", "reserve", "bid", "branch", "link", "link_received")
_TERM = (choice("element", *ELEMENTS, required=True), name("name"))

TABLES = (
    Table(
        "reserve_products", ("product", "requirement"), (name("product"), text("requirement"), text("stack"))
    ),
    Table(
        "reserve_offers",
        ("time", "unit", "product", "type", "block"),
        (
            TIME,
            name("unit", UNIT),
            name("product", PRODUCT),
            text("type"),
            text("block"),
            number("mw", required=True, least=0),
            number("price", required=True),
            number("output_share", least=0),
            number("capacity_factor", 1, least=0),
            flag("interruptible", False),
            name("bid", required=False),
        ),
    ),
    Table(
        "risks",
        ("time", "risk", "zone", "product"),
        (
            TIME,
            name("risk"),
            name("zone"),
            REQUIREMENT,
            number("mw", 0),
            number("factor", 1, least=0),
            number("shared_factor", 0, least=0),
            flag("may_fall_short", False),
            number("deficit_price", least=0),
        ),
    ),
    Table(
        "risk_terms",
        ("time", "risk", "zone", "element", "name"),
        (TIME, name("risk", "risks.risk"), name("zone"), *_TERM, number("factor", 1)),
    ),
    Table(
        "risk_shortfalls",
        ("time", "zone", "product", "price"),
        (
            TIME,
            name("zone"),
            REQUIREMENT,
            number("price", required=True, least=0),
            number("mw", required=True, least=0),
        ),
    ),
    Table("sharing_links", ("link",), (name("link", LINK), name("from_zone"), name("to_zone"))),
    # A row holds while energy flows from `from_zone` to `to_zone`.
    Table(
        "reserve_sharing",
        ("time", "from_zone", "to_zone", "product"),
        (
            TIME,
            name("from_zone"),
            name("to_zone"),
            REQUIREMENT,
            number("limit_mw", least=0),
            number("forward_mw", least=0),
            number("backward_mw", least=0),
            number("min_flow_mw", 0, least=0),
            number("round_power_mw", least=0),
            number("free_mw", 0, least=0),
            number("r_pu", 0, least=0),
            number("capacity_mw", least=0),
            name("loss_curve", "loss_curves.curve", required=False),
        ),
    ),
    Table(
        "generic_constraints",
        ("time", "constraint"),
        (TIME, name("constraint"), number("min_mw"), number("max_mw"), number("price", least=0)),
    ),
    Table(
        "generic_terms",
        ("time", "constraint", "element", "name", "product", "type"),
        (
            TIME,
            name("constraint", "generic_constraints.constraint"),
            *_TERM,
            Column(
                "product", "text", choices=("reg", "spin", "online_sup", "offline_sup"), refers_to=PRODUCT
            ),
            text("type"),
            number("factor", 1),
        ),
    ),
    Table(
        "demand_bids",
        ("time", "bid", "block"),
        (
            TIME,
            name("bid"),
            name("bus", BUS),
            text("block"),
            number("mw", required=True),
            number("price", required=True),
            flag("whole", False),
        ),
    ),
    Table(
        "scarcity_blocks",
        ("time", "bus", "price"),
        (
            TIME,
            name("bus", BUS, required=False),
            number("price", required=True),
            number("share", least=0),
            number("mw", least=0),
        ),
        one_of=("share", "mw"),
    ),
    Table("price_weights", ("time",), (REQUIRED_TIME, number("seconds", required=True, least=0))),
)
