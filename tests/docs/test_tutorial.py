from matplotlib import pyplot
from pytest import approx

from tests.docs.tutorial import follow


def test_the_tutorial_prints_what_it_shows(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names, outputs = follow()
    pyplot.close("all")
    for printed, shown in outputs:
        assert printed == shown
    assert names["before"].synthetic
    assert names["comparison"].summary["mae"].iloc[1] == approx(0)
    assert (tmp_path / "runs" / "comparison" / "comparison.html").is_file()
