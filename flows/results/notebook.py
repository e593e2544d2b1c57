"""How results show themselves in a notebook. Users' text stays text."""

from html import escape

import pandas as pd

_MOST_ROWS = 40


def as_html(title: str, *parts: str | pd.DataFrame) -> str:
    """A title, then a paragraph for each text and a table for each frame that has rows."""
    shown = [
        f"<p>{escape(part)}</p>"
        if isinstance(part, str)
        else part.to_html(index=False, na_rep="", max_rows=_MOST_ROWS, float_format="{:,.2f}".format)
        for part in parts
        if len(part)
    ]
    # The classes keep Jupyter from setting what lies between two prices as mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{escape(title)}</b></p>{"".join(shown)}</div>'
