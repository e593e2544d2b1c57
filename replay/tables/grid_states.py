"""Tables of a network that changes by period, and of its loss curves."""

from replay.tables.network import BRANCH, BUS
from replay.tables.schema import TIME, Table, flag, name, number

LINK = "links.link"
_ENDS = (name("from_bus", BUS), name("to_bus", BUS), flag("in_service", True))
_LOSSES = (
    number("r_pu", 0),
    name("loss_curve", "loss_curves.curve", required=False),
    number("fixed_loss_mw", 0, least=0),
)

TABLES = (
    # Each row takes the place of its branch's or link's own in its period.
    Table(
        "branch_states",
        ("time", "branch"),
        (
            TIME,
            name("branch", BRANCH),
            *_ENDS,
            number("x_pu", required=True),
            number("forward_mw", least=0),
            number("backward_mw", least=0),
            *_LOSSES,
        ),
    ),
    Table(
        "link_states",
        ("time", "link"),
        (
            TIME,
            name("link", LINK),
            *_ENDS,
            number("min_mw", required=True),
            number("max_mw", required=True),
            *_LOSSES,
        ),
    ),
    # A segment ends at `share` of the limit, and loses slope x r_pu x limit / 100 of each MW.
    Table(
        "loss_curves",
        ("curve", "share"),
        (name("curve"), number("share", required=True, least=0), number("slope", required=True, least=0)),
    ),
    Table(
        "node_buses",
        ("time", "node", "bus"),
        (TIME, name("node", BUS), name("bus", BUS), number("share", 1, least=0)),
    ),
    Table("node_neighbours", ("time", "node"), (TIME, name("node"), name("neighbour"))),
)
