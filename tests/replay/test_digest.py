from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pandas as pd
import pytest

from replay.digest import code_digest, digest


def test_any_change_to_the_source_changes_its_digest_but_line_ends_do_not(tmp_path):
    sources = {"a": b"x = 1\n", "same": b"x = 1\r\n", "other": b"x = 2\n"}
    for name, source in sources.items():
        (tmp_path / name / "rules").mkdir(parents=True)
        (tmp_path / name / "rules" / "one.py").write_bytes(source)
    first, same, other = (code_digest(tmp_path / name) for name in sources)
    assert first == same != other


@dataclass
class Read:
    values: object
    cache: object = field(default=None, compare=False)


def equations(m, units):
    pass


@pytest.mark.parametrize(
    "make",
    [
        lambda last: np.r_[np.zeros(5000), last],  # its repr would leave the middle out
        lambda last: np.broadcast_to(last, (3, 3)),
        lambda last: [np.array([0] * 2000 + [last] + [0] * 2000)],
        lambda last: Read({"mw": pd.DataFrame({"mw": [0, last]})}, cache=object()),
        lambda last: partial(equations, units=[0, last]),
    ],
)
def test_a_digest_follows_the_data_however_it_is_held(make):
    assert digest(make(1)) == digest(make(1)) != digest(make(2))


def test_what_cannot_be_digested_is_refused():
    with pytest.raises(TypeError, match="dataclass"):
        digest(Read(object()))
