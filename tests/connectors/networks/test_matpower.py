import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from replay.errors import InputError
from tests.connectors.networks.helpers import isf_flows, load_network, notes_of

MATRICES = {
    "bus": [
        [30, 3, 0, 0, 0, 0, 1, 1, 0, 230, 1, 1.1, 0.9],
        [7, 1, 90, 0, 10, 0, 1, 1, 0, 230, 1, 1.1, 0.9],
        [12, 2, 0, 0, 0, 0, 2, 1, 0, 230, 1, 1.1, 0.9],
        [99, 4, 25, 0, 0, 0, 2, 1, 0, 230, 1, 1.1, 0.9],
    ],
    "gen": [[30, 60, 0, 0, 0, 1, 100, 1, 200, 20], [12, 40, 0, 0, 0, 1, 100, 1, 80, 0]],
    "branch": [
        [30, 7, 0, 0.05, 0, 100, 120, 0, 0, 0, 1, -360, 360],
        [30, 12, 0, 0.04, 0, 0, 0, 0, 1.25, 0, 1, -360, 360],
        [12, 7, 0, 0.05, 0, 50, 0, 0, 1, 3, 1, -360, 360],
        [7, 30, 0, 0.05, 0, 50, 0, 0, 0, 0, 0, -360, 360],
        [12, 99, 0, 0.05, 0, 50, 0, 0, 0, 0, 1, -360, 360],
    ],
    "gencost": [[2, 0, 0, 3, 0.05, 10, 7, 0, 0, 0], [1, 0, 0, 3, 0, 0, 50, 1000, 80, 1900]],
}


def case_text():
    lines = ["function mpc = three", "mpc.version = '2';", "mpc.baseMVA = 50;  % not the usual base"]
    for name, rows in MATRICES.items():
        lines += [f"mpc.{name} = [", *("\t".join(map(str, row)) + ";" for row in rows), "];"]
    return "\n".join(lines) + "\n"


@pytest.fixture(params=["m", "utf-16 m", "mat"])
def loaded(request, tmp_path):
    if request.param == "mat":
        matrices = {name: np.array(rows, dtype=float) for name, rows in MATRICES.items()}
        savemat(tmp_path / "case.mat", {"mpc": {"baseMVA": 50.0, "version": "2", **matrices}})
        return load_network(tmp_path, path="case.mat")
    saved = {} if request.param == "m" else {"encoding": "utf-16", "newline": "\r\n"}
    (tmp_path / "case.m").write_text(case_text(), **saved)
    return load_network(tmp_path, path="case.m")


def test_flows_with_a_tap_and_a_shift_are_those_worked_by_hand(loaded):
    # Each branch is 0.1 pu on 100 MVA, so the shift drives 100 x radians(3) / 0.3 MW around the loop.
    loop = 100 * np.radians(3) / 0.3
    flows = isf_flows(loaded[1], pd.Series({"30": 90.0, "7": -90.0}))
    assert flows.to_dict() == pytest.approx({"30-7-1": 60 + loop, "30-12-1": 30 - loop, "12-7-1": 30 - loop})


def test_loads_and_costs_become_tables(loaded):
    store, _ = loaded
    assert store.read("loads")[["bus", "mw"]].to_numpy().tolist() == [["7", 100]]
    blocks = store.read("offer_blocks").sort_values(["unit", "mw"])[["unit", "mw", "price"]]
    assert blocks.to_numpy().tolist() == [
        ["12-1", 50, 20],
        ["12-1", 80, 30],
        ["30-1", 20, 12],
        ["30-1", 200, 30],
    ]
    assert store.read("offers").set_index("unit")["sloped"].to_dict() == {"30-1": True, "12-1": False}
    assert notes_of(store)["branches out of service"][1] == 2


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text + "mpc.branch(:, 4) = mpc.branch(:, 4) / 2;\n", "line 25: MATLAB code changes"),
        (lambda text: text.replace("30\t12\t0\t0.04", "30\t13\t0\t0.04"), "case.m.*13"),
        (lambda text: text.replace("0.04", "O.04"), "case.m cannot be read"),
        (lambda text: text[: text.index("12\t7\t0")], "case.m"),
        (lambda text: "", "case.m"),
    ],
)
def test_a_broken_case_is_refused(tmp_path, change, message):
    (tmp_path / "case.m").write_text(change(case_text()))
    with pytest.raises(InputError, match=message):
        load_network(tmp_path, path="case.m")
