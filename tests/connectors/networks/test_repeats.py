"""A record that a network file repeats counts once, and two that conflict are both named."""

import numpy as np
import pytest
from scipy.io import savemat

from connectors.network.offers import Generator, offer_tables
from replay.errors import InputError
from tests.connectors.networks.helpers import load_network, notes_of
from tests.connectors.networks.test_matpower import MATRICES, case_text
from tests.connectors.networks.test_psse import CON, RAW, load
from tests.replay.store.samples import contents


def again(text, *spans):
    lines = text.split("\n")
    for first, last in sorted(spans, reverse=True):
        lines[last:last] = lines[first - 1 : last]
    return "\n".join(lines)


def test_psse_records_and_contingencies(tmp_path):
    clean = load(tmp_path / "clean", contingencies=CON)[0]
    raw = again(RAW, (5, 5), (10, 10), (14, 14), (16, 16), (20, 23), (24, 28))
    store = load(tmp_path, raw, contingencies=again(CON, (1, 4)))[0]
    assert contents(store) == contents(clean)
    assert notes_of(store)["repeated rows"][1] == 7
    with pytest.raises(InputError, match="line 11: it conflicts with line 10: both give the same load"):
        load(tmp_path / "conflict", again(RAW, (10, 10)).replace("2,1,90.0", "2,1,91.0", 1))


def test_a_matpower_bus_counts_once_but_equal_branches_are_parallel_circuits(tmp_path):
    (tmp_path / "case.m").write_text(again(case_text(), (6, 6), (15, 15)))
    store, _ = load_network(tmp_path, path="case.m")
    assert store.read("loads")["mw"].tolist() == [100]
    assert {"30-7-1", "30-7-2"} <= set(store.read("branches")["branch"])
    assert "row 7 repeats row 6" in notes_of(store)["repeated rows"][0]
    (tmp_path / "case.m").write_text(again(case_text(), (6, 6)).replace("\t90\t", "\t91\t", 1))
    with pytest.raises(InputError, match="row 7: it conflicts with row 6"):
        load_network(tmp_path, path="case.m")


def test_a_saved_matpower_case_s_bus_counts_once(tmp_path):
    matrices = {**MATRICES, "bus": [*MATRICES["bus"], MATRICES["bus"][1]]}
    case = {name: np.array(rows, dtype=float) for name, rows in matrices.items()}
    savemat(tmp_path / "case.mat", {"mpc": {"baseMVA": 50.0, **case}})
    store, _ = load_network(tmp_path, path="case.mat")
    assert store.read("loads")["mw"].tolist() == [100]


def test_a_cost_segment_of_no_width_leaves_the_one_before_its_price():
    unit = Generator(1, "G", "A", 0, 100, 0, True, steps=[(50, 10), (50, 20), (100, 30)])
    *_, blocks = offer_tables([unit], "net")
    assert blocks.frame[["mw", "price"]].to_numpy().tolist() == [[50, 10], [50, 20], [100, 30]]
