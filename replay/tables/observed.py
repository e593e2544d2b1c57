"""Tables of what really happened. A dispatch reads only `actual_output`, and only when told to."""

from replay.tables.real_time import UNIT
from replay.tables.schema import REQUIRED_TIME, Column, Table, name, number, text

_PRICES = (REQUIRED_TIME, name("node"), number("lmp", required=True), number("congestion"), number("loss"))
_OUTPUT = (REQUIRED_TIME, name("unit", UNIT), number("mw", required=True))

TABLES = (
    Table("published_prices", ("time", "node"), _PRICES),
    Table("published_day_ahead_prices", ("time", "node"), _PRICES),
    Table(
        "published_reserve_prices",
        ("time", "zone", "product"),
        (
            REQUIRED_TIME,
            text("zone", "market"),
            Column(
                "product", "text", True, choices=("reg", "spin", "sup"), refers_to="reserve_products.product"
            ),
            number("price", required=True),
        ),
    ),
    Table(
        "published_constraints",
        ("time", "constraint", "contingency"),
        (
            REQUIRED_TIME,
            name("constraint"),
            text("contingency", "base"),
            number("shadow_price", required=True, least=0),
        ),
    ),
    Table("actual_output", ("time", "unit"), _OUTPUT),
    Table("published_day_ahead_awards", ("time", "unit"), _OUTPUT),
    Table("fuel_mix", ("time", "fuel"), (REQUIRED_TIME, name("fuel"), number("mw", required=True))),
    Table(
        "area_control",
        ("time",),
        (
            REQUIRED_TIME,
            number("export_mw", required=True),
            number("scheduled_export_mw", required=True),
            number("frequency_hz", required=True),
            number("scheduled_frequency_hz", least=40, most=70),
            number("bias_mw"),
            number("meter_error_mw", 0),
        ),
    ),
    # Totals for a whole market day, stamped at its start.
    Table(
        "outage_summary",
        ("time", "area", "kind"),
        (REQUIRED_TIME, name("area"), name("kind"), number("mw", required=True)),
    ),
)
