"""Tables of supply, demand and reserves that the real-time market clears."""

from replay.tables.network import BUS
from replay.tables.schema import TIME, Column, Table, choice, flag, name, number, text

UNIT = "units.unit"
UNIT_KINDS = ("generator", "intermittent", "external", "storage", "demand_response_1", "demand_response_2")

REQUIREMENT = Column(
    "product",
    "text",
    True,
    choices=("reg", "reg_spin", "operating"),
    refers_to="reserve_products.requirement|product",
)
OFFER_COLUMNS = (
    TIME,
    name("unit", UNIT),
    number("min_mw", required=True),
    number("max_mw", required=True),
    flag("committed", True),
    flag("sloped", False),
    number("self_schedule_mw"),
    flag("regulating", False),
    number("reg_min_mw"),
    number("reg_max_mw"),
    number("reg_price"),
    number("spin_price"),
    number("online_sup_price"),
    number("offline_sup_price"),
    number("reg_offer_mw", least=0),
    number("contingency_offer_mw", least=0),
    number("reg_self_schedule_mw", least=0),
    number("contingency_self_schedule_mw", least=0),
    number("emergency_min_mw"),
    number("emergency_max_mw"),
    number("ramp_mw_per_min", least=0),
    number("startup_cost", least=0),
    number("no_load_cost"),
)
BLOCK_COLUMNS = (TIME, name("unit", UNIT), number("mw", required=True), number("price", required=True))
_REAL_TIME = (
    number("capacity_mw"),
    number("initial_mw"),
    number("ramp_up_mw_per_min", least=0),
    number("ramp_down_mw_per_min", least=0),
    number("move_price", least=0),
)
_PLACE = (name("bus", BUS, required=False), name("area", required=False))
# The terms on which a unit starts and stops. A name without a prefix is that of a hot start.
_COMMITMENT = (
    flag("must_run", False),
    number("initial_hours"),
    number("min_down_hours", least=0),
    number("max_run_hours", least=1),
    number("max_daily_starts", least=0),
    number("shutdown_cost", 0, least=0),
    number("intermediate_after_hours", least=0),
    number("cold_after_hours", least=0),
    number("intermediate_startup_cost", least=0),
    number("cold_startup_cost", least=0),
    number("startup_hours", 0, least=0),
    number("intermediate_startup_hours", least=0),
    number("cold_startup_hours", least=0),
    number("notification_hours", 0, least=0),
    number("intermediate_notification_hours", least=0),
    number("cold_notification_hours", least=0),
)

TABLES = (
    Table(
        "units",
        ("unit",),
        (
            name("unit"),
            name("bus", BUS),
            choice("kind", *UNIT_KINDS),
            text("fuel"),
            text("reserve_zone"),
            number("ramp_mw_per_min", least=0),
            number("ramp_up_mw_per_min", least=0),
            number("ramp_down_mw_per_min", least=0),
            number("ramp_reg_mw_per_min", least=0),
            number("contingency_minutes", 10, least=0.1),
            number("initial_mw"),
            number("startup_mw", least=0),
            number("shutdown_mw", least=0),
            flag("fast_start", False),
            number("startup_cost", 0, least=0),
            number("no_load_cost", 0),
            number("min_up_hours", least=0),
            *_COMMITMENT,
            number("daily_energy_mwh", least=0),
            number("storage_max_mwh", least=0),
            number("storage_min_mwh", 0, least=0),
            number("storage_initial_mwh", least=0),
            number("storage_final_mwh", least=0),
            number("storage_efficiency", 1, least=0.01, most=1),
            number("turnaround_minutes", least=0),
            number("forced_outage_rate", least=0, most=1),
        ),
    ),
    Table(
        "efficiency_curves",
        ("unit", "mw"),
        (
            name("unit", UNIT),
            number("mw", required=True, least=0.001),
            number("efficiency", required=True, least=0.01, most=1),
        ),
    ),
    Table("offers", ("time", "unit"), (*OFFER_COLUMNS, *_REAL_TIME)),
    Table("offer_blocks", ("time", "unit", "mw"), BLOCK_COLUMNS),
    Table(
        "loads",
        ("time", "bus", "area", "kind"),
        (TIME, *_PLACE, number("mw", required=True), choice("kind", "actual", "forecast")),
        one_of=("bus", "area"),
    ),
    Table(
        "interchange",
        ("time", "bus", "area", "kind"),
        (TIME, *_PLACE, number("mw", required=True), choice("kind", "actual", "scheduled")),
        one_of=("bus", "area"),
    ),
    Table(
        "reserve_requirements",
        ("time", "product", "zone", "price"),
        (
            TIME,
            REQUIREMENT,
            number("mw", required=True, least=0),
            name("zone", "units.reserve_zone", required=False),
            number("price", least=0),
        ),
    ),
    Table(
        "ramp_requirements",
        ("time", "direction", "zone", "step"),
        (
            TIME,
            choice("direction", "up", "down", required=True),
            number("mw", required=True, least=0),
            name("zone", "units.reserve_zone", required=False),
            number("price", least=0),
            text("step"),
        ),
    ),
    Table(
        "reserve_deployments",
        ("start", "unit"),
        (
            Column("start", "time", required=True),
            Column("end", "time", required=True),
            number("mw", required=True, least=0),
            name("unit", UNIT, required=False),
            number("recovery_minutes", 0, least=0),
        ),
    ),
)
