"""Tables that describe the network."""

from replay.tables.schema import REQUIRED_TIME, TIME, Column, Table, choice, flag, name, number, text

BUS = "buses.bus"
BRANCH = "branches.branch"
_RATES = (number("rate_a_mw", least=0), number("rate_b_mw", least=0))
_PENALTIES = (number("step1_pct", least=100), number("step1_price", least=0), number("step2_price", least=0))

TABLES = (
    Table(
        "buses",
        ("bus",),
        (
            name("bus"),
            text("area"),
            number("base_kv", least=0),
            number("load_mw", 0),
            flag("priced", True),
            number("longitude"),
            number("latitude"),
        ),
    ),
    Table(
        "branches",
        ("branch",),
        (
            name("branch"),
            name("from_bus", BUS),
            name("to_bus", BUS),
            number("x_pu", required=True),
            *_RATES,
            number("r_pu", 0),
            number("tap", 1, least=0),  # 0 means no tap, as in MATPOWER
            number("shift_deg", 0),
            number("shift_min_deg"),
            number("shift_max_deg"),
            *_PENALTIES,
        ),
    ),
    Table(
        "links",
        ("link",),
        (
            name("link"),
            name("from_bus", BUS),
            name("to_bus", BUS),
            number("min_mw", required=True),
            number("max_mw", required=True),
        ),
    ),
    # A row holds until the next of its branch.
    Table("ratings", ("time", "branch"), (TIME, name("branch", BRANCH), *_RATES)),
    Table("flow_offsets", ("time", "branch"), (TIME, name("branch", BRANCH), number("mw", required=True))),
    Table(
        "measured_flows",
        ("time", "branch"),
        (REQUIRED_TIME, name("branch", BRANCH), number("mw", required=True), number("mvar", 0)),
    ),
    Table(
        "contingencies",
        ("contingency", "branch", "unit"),
        (
            name("contingency"),
            name("branch", BRANCH, required=False),
            name("unit", "units.unit", required=False),
            flag("closes", False),
        ),
        one_of=("branch", "unit"),
    ),
    Table(
        "flowgates",
        ("time", "flowgate"),
        (
            TIME,
            name("flowgate"),
            number("min_mw"),
            number("max_mw"),
            *_PENALTIES,
            name("contingency", "contingencies.contingency", required=False),
            number("relief_price", least=0),
            number("relief_mw", least=0),
        ),
    ),
    Table(
        "flowgate_terms",
        ("flowgate", "branch", "bus"),
        (
            name("flowgate", "flowgates.flowgate"),
            name("branch", BRANCH, required=False),
            name("bus", BUS, required=False),
            number("factor", required=True),
        ),
        one_of=("branch", "bus"),
    ),
    Table(
        "loss_factors",
        ("time", "bus"),
        (TIME, name("bus", BUS), number("factor", required=True, least=-0.9, most=0.9)),
    ),
    Table("nodes", ("node", "bus"), (name("node"), name("bus", BUS), number("weight", 1, least=0))),
    Table(
        "outages",
        ("element", "name", "start"),
        (
            choice("element", "branch", "unit", "link", required=True),
            name("name"),
            Column("start", "time", required=True),
            Column("end", "time"),
            number("available_mw", least=0),
            Column("known_at", "time"),
        ),
    ),
)
