"""Tables that describe the network."""

from replay.tables.schema import TIME, Column, Table, choice, flag, name, number, text

BUS = "buses.bus"
BRANCH = "branches.branch"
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
            number("rate_a_mw", least=0),
            number("rate_b_mw", least=0),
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
    Table("contingencies", ("contingency", "branch"), (name("contingency"), name("branch", BRANCH))),
    Table(
        "flowgates",
        ("time", "flowgate"),
        (TIME, name("flowgate"), number("min_mw"), number("max_mw"), *_PENALTIES),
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
        ),
    ),
)
