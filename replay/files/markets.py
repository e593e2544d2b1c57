"""Which of the two markets a cell or a title names."""

import re

REAL_TIME, DAY_AHEAD = "real-time", "day-ahead"
_WORDS = {REAL_TIME: r"real[ _-]?time|rt[mdc]?|rtbm|rtpd|sced|ham", DAY_AHEAD: r"day[ _-]?ahead|dam?"}


def market_named(text: str) -> str | None:
    """None for a text that names neither, or both."""
    named = [name for name, words in _WORDS.items() if re.search(rf"(?i)(?<![a-z])({words})(?![a-z])", text)]
    return named[0] if len(named) == 1 else None
