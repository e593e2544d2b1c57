"""Run the tutorial's code as a reader does."""

import re
from contextlib import redirect_stdout
from io import StringIO

from tests.docs.pages import text

_STEP = re.compile(r"```python\n(.*?)```\n(?:\n```text\n(.*?)```)?", re.DOTALL)


def follow():
    """Run it in the current folder. Gives its variables, and each step's output beside the page's."""
    names, outputs = {}, []
    for code, shown in _STEP.findall(text("docs/tutorial.md")):
        with redirect_stdout(StringIO()) as printed:
            exec(code, names)
        outputs.append((printed.getvalue(), shown))
    return names, outputs
