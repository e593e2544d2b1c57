import numpy as np
import pandas as pd
import pytest
from pytest import approx

from reports.explore.drawing import draw, node_places
from reports.explore.layout import lay_out
from reports.explore.snapshots import choose
from reports.study import opened
from tests.reports.made_up import made_up_run, series
from tests.reports.meshes import mesh, solved


def test_a_lattice_is_laid_out_as_one():
    places = np.arange(400).reshape(20, 20)
    ends = np.vstack([np.c_[each[:-1].ravel(), each[1:].ravel()] for each in (places, places.T)])
    points = lay_out(400, ends)
    lengths = np.abs(points[ends[:, 0]] - points[ends[:, 1]])
    assert lengths.max() < 2 * lengths.min()
    assert abs(points[0] - points[-1]) == approx(19 * 2**0.5 * lengths.mean(), rel=0.15)


@pytest.mark.parametrize("seed", range(20))
def test_any_network_gets_a_place_for_each_bus(seed):
    """With islands, lone buses, parallel branches and branches from a bus to itself."""
    random = np.random.default_rng(seed)
    count = seed + 1 if seed < 6 else int(random.integers(7, 60))
    points = lay_out(count, random.integers(0, count, (random.integers(1, 2 * count + 1), 2)))
    assert np.isfinite(points).all()
    assert len(np.unique(points.round(3))) == count


def test_coordinates_are_kept_and_gaps_are_told(tmp_path):
    buses = pd.DataFrame({"bus": list("ABCDEF"), "longitude": [10, 12, 10, None, None, 11]})
    inputs = {
        "buses": buses.assign(latitude=[59.5, 59.5, 60.5, None, None, 60.5]),
        "branches": "branch,from_bus,to_bus,x_pu\nAB,A,B,0.1\nAC,A,C,0.1\nBD,B,D,0.1",
        "nodes": "node,bus,weight\nHUB,A,1\nHUB,C,2",
    }
    with opened(made_up_run(tmp_path, series({"A": [1]}), inputs=inputs)) as study:
        drawing = draw(study)
        a, b, c, d, e, _ = drawing.points
        assert (c - a) / (b - a) == approx(1j)  # at 60 degrees north, two of longitude are one of latitude
        assert (0 < abs(d - b) < 0.01, np.isnan(e)) == (True, True)
        assert "(1) lie beside their neighbours" in drawing.note
        assert "(1) are left out" in drawing.note
        # A hub is drawn only where its buses would show no error.
        assert node_places(study, drawing, ["A", "C", "HUB"], {"HUB"}).tolist() == [0, 2, 2]
        assert node_places(study, drawing, ["A", "C", "HUB"], {"HUB", "A"}).tolist() == [0, 2, -1]


def test_one_bad_hour_does_not_take_every_numbered_place():
    assert choose(np.array([500, 501, 499, 40, 502, 900, 7]), periods=1000, nodes=10, most=3) == [
        500,
        40,
        900,
    ]


def test_coordinates_and_the_currency_solve_no_day_again(tmp_path):
    tables = mesh(0, buses=6)
    before = solved(tmp_path, tables, hours=1).days
    tables["buses"] = tables["buses"].assign(longitude=range(6), latitude=1)
    assert solved(tmp_path, tables, hours=1, extra="[report]\ncurrency = 'NZ$'").days == before
