import numpy as np
import pandapower as pp
import pandapower.networks
import pandas as pd
import pytest

from connectors.ingest import ingest
from replay.errors import InputError
from tests.connectors.networks.helpers import config_of, isf_flows, load_network, notes_of

RESULT_COLUMNS = {"line": "p_from_mw", "trafo": "p_hv_mw", "impedance": "p_from_mw"}


def awkward_net(seed):
    """Unordered bus numbers, taps, shifts, parallel lines, switches, and elements out of service."""
    random = np.random.default_rng(seed)
    net = pp.create_empty_network(sn_mva=random.choice([1, 100, 250]))
    numbers = random.choice(900, 16, replace=False)
    high = [pp.create_bus(net, 230, index=number) for number in numbers[:7]]
    low = [pp.create_bus(net, 115, index=number) for number in numbers[7:13]]
    tertiary = pp.create_bus(net, 20, index=numbers[13])
    joined = pp.create_bus(net, 115, index=numbers[14])
    dead = pp.create_bus(net, 115, index=numbers[15], in_service=False)

    def line(start, end, **more):
        return pp.create_line_from_parameters(
            net, start, end, random.uniform(10, 60), 0.05, random.uniform(0.3, 0.5), 9, 1.0, **more
        )

    for ring in (high, low):
        for start, end in zip(ring, np.roll(ring, 1), strict=True):
            line(start, end, parallel=int(random.integers(1, 3)))
    line(high[0], high[3], in_service=False)
    line(low[1], dead)
    line(joined, low[4])
    pp.create_switch(net, high[1], line(high[1], high[4]), "l", closed=False)
    pp.create_switch(net, low[0], joined, "b")
    pp.create_switch(net, low[2], low[5], "b", closed=False)
    pp.create_impedance(net, high[2], high[5], 0.01, 0.08, 150)
    taps = {"tap_neutral": 0, "tap_min": -9, "tap_max": 9, "tap_step_percent": 1.5}
    for at, side in enumerate(("hv", "lv", "hv")):
        pp.create_transformer_from_parameters(
            net, high[2 * at], low[2 * at], 300, 225, 118, 0.3, 12, 0, 0,
            shift_degree=random.uniform(-8, 8), tap_side=side, tap_pos=int(random.integers(-9, 10)),
            tap_changer_type="Ratio", in_service=at < 2, **taps,
        )  # fmt: skip
    pp.create_transformer3w_from_parameters(
        net, high[5], low[3], tertiary, 230, 115, 20, 200, 150, 60, 11, 9, 13, 0.3, 0.3, 0.3, 0, 0,
        shift_mv_degree=3, tap_side="hv", tap_pos=4, tap_changer_type="Ratio", **taps,
    )  # fmt: skip
    for bus in (*low, tertiary, dead):
        pp.create_load(net, bus, random.uniform(5, 60))
    busbar = pp.create_bus(net, 115, index=901)
    pp.create_switch(net, busbar, low[1], "b")
    pp.create_load(net, busbar, 13)
    pp.create_load(net, low[0], 500, in_service=False)
    pp.create_ext_grid(net, high[3])
    pp.create_gen(net, high[6], 90)
    return net


def expected_flows(net):
    pp.rundcpp(net, numba=False)
    flows = {
        f"{table} {at}": mw
        for table, column in RESULT_COLUMNS.items()
        for at, mw in net[f"res_{table}"][column].items()
    }
    for at, row in net.res_trafo3w.iterrows():
        flows |= {f"trafo3w {at} {side}": -row[f"p_{side}_mw"] for side in ("mv", "lv")}
        flows[f"trafo3w {at} hv"] = row["p_hv_mw"]
    return pd.Series(flows).fillna(0), -net.res_bus["p_mw"].rename(index=str)


def assert_flows_match(folder, net):
    for table in ("bus", "trafo3w", *RESULT_COLUMNS):
        net[table]["name"] = None
    if net.poly_cost.empty:  # a store needs an offer
        pp.create_poly_cost(net, net.ext_grid.index[0], "ext_grid", 20)
    pp.to_json(net, str(folder / "net.json"))
    expected, injections = expected_flows(net)
    store, network = load_network(folder, path="net.json")
    flows = isf_flows(network, injections).reindex(expected.index, fill_value=0)
    np.testing.assert_allclose(flows, expected, atol=1e-6)
    return store


@pytest.mark.parametrize("seed", range(3))
def test_flows_from_shift_factors_equal_rundcpp(tmp_path, seed):
    net = awkward_net(seed)
    store = assert_flows_match(tmp_path, net)
    assert notes_of(store)["branches out of service"][1] == 5
    assert store.read("loads")["mw"].sum() == pytest.approx(net.res_load["p_mw"].sum())


@pytest.mark.parametrize("case", ["case300", "case89pegase", "example_multivoltage"])
def test_flows_on_published_cases_equal_rundcpp(tmp_path, case):
    assert_flows_match(tmp_path, getattr(pandapower.networks, case)())


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_json_file_may_be_in_another_encoding(tmp_path, encoding):
    (tmp_path / "net.json").write_text(pp.to_json(pandapower.networks.case5()), encoding, newline="\r\n")
    store, _ = load_network(tmp_path, path="net.json")
    assert len(store.read("branches")) == 6
    assert store.read("loads")["mw"].sum() == 1000


def test_a_built_in_case_brings_ratings_loads_and_offers(tmp_path):
    store, _ = load_network(tmp_path, case="case5")
    assert store.read("loads")["mw"].sum() == 1000
    assert sorted(store.read("offer_blocks")["price"]) == [10, 14, 15, 30, 40]
    assert sorted(store.read("branches")["rate_a_mw"].round())[:2] == [240, 400]


def test_buses_keep_their_coordinates(tmp_path):
    net = pandapower.networks.case5()
    net.bus["geo"] = ['{"coordinates": [8.5, 47.25], "type": "Point"}', None, "null", "{}", "x"]
    pp.to_json(net, str(tmp_path / "net.json"))
    buses = load_network(tmp_path, path="net.json")[0].read("buses")
    assert buses[["longitude", "latitude"]].dropna().to_numpy().tolist() == [[8.5, 47.25]]


def test_another_sources_table_replaces_the_models_own(tmp_path):
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine" / "loads.csv").write_text("bus,mw\n1,77\n")
    sources = {"kind": "network", "case": "case5"}, {"kind": "tables", "path": "mine"}
    assert list(ingest(config_of(tmp_path, *sources), tmp_path / "run").read("loads")["mw"]) == [77]


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ({"case": "case_118"}, "Did you mean 'case118'"),
        ({"path": "absent.json"}, "absent.json is not a file"),
        ({}, "or a built-in `case`"),
        ({"path": "other.json"}, "other.json (is not a pandapower network|cannot be read)"),
        ({"path": "model.txt"}, "Set `format`"),
        ({"path": "model.txt", "format": "pandapower"}, "model.txt cannot be read"),
        ({"case": "case5", "path": "other.json"}, "Keep one"),
        ({"case": "case5", "contingencies": "model.txt"}, "need a PSS/E or MATPOWER network"),
        ({"case": "case5", "contingences": "a.con"}, "Did you mean 'contingencies'"),
    ],
)
def test_a_bad_source_names_its_cause(tmp_path, source, message):
    (tmp_path / "other.json").write_text('{"a": 1}')
    (tmp_path / "model.txt").write_text("hello")
    with pytest.raises(InputError, match=message):
        load_network(tmp_path, **source)
