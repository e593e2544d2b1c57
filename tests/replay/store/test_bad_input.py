import pytest

from replay.errors import InputError
from tests.replay.store.samples import case, load, stored

NETWORK = {"buses": "bus\nA\n007", "branches": "branch,from_bus,to_bus,x_pu\nL,A,007,0.1"}
OUTAGE = "element,name,start,end\n"
FAULTS = [
    (
        {"offers": "unit,min_mw,max_mw\nG1,0,1\n\nG11,0,1"},
        "offers.csv, row 4: unit 'G11' is not in the table units. Did you mean 'G1'",
    ),
    (
        NETWORK | {"loads": "bus,mw\n7,5"},
        "loads.csv, row 2: bus '7' is not in the table buses. Did you mean '007'",
    ),
    (NETWORK | {"buses": None}, "table buses, which a network with branches needs"),
    (
        {"contingencies": "contingency,branch\nC,L"},
        "contingencies.csv, row 2: branch 'L' is not in the table branches",
    ),
    (
        {"outages": OUTAGE + "unit,G1,2024-07-01,\nbranch,G1,2024-07-01,"},
        "outages.csv, row 3: branch 'G1' is not in",
    ),
    ({"outages": OUTAGE + "unit,G1,2024-07-02,2024-07-01"}, "outages.csv, row 2: end is before start"),
    (
        {"outages": OUTAGE + "units,G1,2024-07-02,"},
        "row 2: element 'units' is not known. Did you mean 'unit'",
    ),
    ({"reserve_requirements": "product,mw,zone\nreg,5,Z"}, "row 2: zone 'Z' is not in the table units"),
    (
        {"offer_blocks": "unit,mw,price\nG1,100,9\nG2,5,1\nG1,50,10"},
        r"row 2: .* 'G1' falls from 10 at 50 MW \(row 4\) to 9",
    ),
    (
        {"offers": "unit,min_mw,max_mw\nG1,0,1\nG2,5,4"},
        r"offers.csv, row 3: min_mw \(5\) is above max_mw \(4\)",
    ),
    (
        {"units": "unit,bus\nG1,A\nG2,A\nG1,B"},
        "units.csv, row 4: a duplicate of row 2: both give units for unit 'G1', and they differ in bus",
    ),
    (
        {"loads": "time,bus,mw\n2024-07-01 00:00,A,5\n2024-07-01 05:00Z,A,6"},
        "row 3: a duplicate of row 2.*00:00 EST",
    ),
    ({"loads": None}, "No source gives any rows of the table loads.*mw, bus or area"),
    ({"offers": "unit,min_mw\nG1,0"}, "offers.csv, row 1: the table offers needs the column max_mw"),
    ({"loads": "mw\n5"}, "needs the column bus or area"),
    ({"loads": "bus,area,mw\nA,M,5"}, "row 2: it names both bus and area"),
    ({"loads": "bus,area,mw\n,,5"}, "row 2: it names no bus or area"),
    ({"loads": "bus,mw\nA,inf"}, "loads.csv, row 2: mw 'inf' is not a finite number"),
    ({"loads": "bus,mw\nA,1e30"}, "row 2: mw is 1e.30, but must be at most"),
    ({"loads": "bus,mw\nA,"}, "row 2: mw is blank"),
    ({"loads": "bus,mw\n#REF!,5"}, "row 2: bus is #REF!"),
    ({"loads": "bus,mw\nA,5\nB,6\nTotal,11"}, "row 4: the last row starts with 'Total'"),
    ({"loads": "bus,mw\n,(MW)\nA,5"}, "row 2: this is a row of units"),
    ({"loads": "time,bus,mw\n2024-07-01 00:00:30,A,5"}, "row 2: .* not a whole minute"),
    ({"loads": "time,bus,mw\n0224-07-01 00:00,A,5"}, "row 2: .* outside the years"),
    ({"loads": "date,hour,bus,mw\n2024-07-01,1,A,5"}, "it has 'hour', but .* the start of each row's period"),
    ({"loads": "Interval End,bus,mw\n2024-07-01 01:00,A,5"}, "it has 'Interval End', but"),
    ({"loads": "date,he,bus,mw\n2024-07-01,0,A,5"}, "row 2: he '0' is not within a day"),
    (
        {"units": "unit,bus,ramp_mw_per_min\nG1,A,-1\nG2,A,-2"},
        "row 2: .* at least 0.*The same goes for row 3",
    ),
    (
        {"units": "unit,bus,ramp\nG1,A,1\nG2,A,1"},
        "row 1: .* no column 'ramp'. Did you mean 'ramp_mw_per_min'",
    ),
    ({"offers": "unit,min_mw,max_mw,comitted\nG1,0,1,0"}, "no column 'comitted'. Did you mean 'committed'"),
    ({"offers": "tiem,unit,min_mw,max_mw\n2024-07-01,G1,0,1"}, "no column 'tiem'. Did you mean 'time'"),
    ({"outage": OUTAGE}, "outage.csv: no table has this name. Did you mean 'outages'"),
    ({"interchange (1)": "area,mw"}, "Did you mean 'interchange'"),
    ({"loads": "time,North,South\n2024-07-01,5,6"}, "If each name has a column of its own, give each a row"),
    ({"offers": "unit,min_mw,max_mw\n----,,-\nG1,0,1"}, "row 2: this is a row of units or dashes"),
    ({"offers": "unit,min_mw,max_mw\n-,-,MW\nG1,0,1"}, "row 2: this is a row of units"),
    ({"offers": 'unit,min_mw,max_mw\n"G\n1",0,1'}, r"row 2: unit 'G\\n1' is not in"),
    (
        {"published_prices": "time,Market,node,lmp\n2024-07-01,RT,A,1\n2024-07-02,DA,A,1"},
        "row 3: the file mixes the markets 'RT' and 'DA'",
    ),
]


@pytest.mark.parametrize(("tables", "message"), FAULTS, ids=[message[-40:] for _, message in FAULTS])
def test_a_fault_is_named_and_leaves_no_inputs(tmp_path, tables, message):
    with pytest.raises(InputError, match=message):
        stored(tmp_path, tables)
    assert not (tmp_path / "run" / "inputs.json").exists()


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        ('skip = ["load"]', r"source\[1\].skip: there is no table 'load'. Did you mean 'loads'"),
        ('dateorder = "dmy"', "Did you mean 'date_order'"),
        ('encoding = "klingon"', "'klingon' is not an encoding"),
        ('[[source]]\nkind = "table"', "there is no kind 'table'. Did you mean 'tables'"),
        ('[[source]]\nkind = "tables"\npath = "tabels"', "does not exist. Did you mean 'tables'"),
        ('[store]\npath = "tables"', "is not a store, but holds loads.csv"),
    ],
)
def test_a_fault_of_a_source_s_keys(tmp_path, extra, message):
    with pytest.raises(InputError, match=message):
        stored(tmp_path, extra=extra)


def test_a_duplicate_in_another_file_names_both(tmp_path):
    config = case(tmp_path)
    (tmp_path / "tables" / "loads").mkdir()
    (tmp_path / "tables" / "loads" / "more.csv").write_text("bus,mw\nB,1\nA,51\n")
    with pytest.raises(InputError, match=r"loads.csv, row 2: a duplicate of \S*more.csv, row 3"):
        load(config)


def test_faults_of_several_tables_come_together(tmp_path):
    with pytest.raises(InputError) as caught:
        stored(tmp_path, {"offers": "unit,min_mw,max_mw\nX,0,1", "loads": "bus,mw\nA,1\nA,2"})
    assert len(str(caught.value).splitlines()) == 2


def test_a_near_miss_can_be_waved_through(tmp_path):
    tables = {"outage": "x", "units": "unit,bus,ramp\nG1,A,1\nG2,A,1"}
    store = stored(tmp_path, tables, extra='ignore = ["outage*"]\ncolumns = { ramp = "" }')
    assert store.read("units")["ramp_mw_per_min"].isna().all()


def test_an_end_in_the_year_9999_is_open(tmp_path):
    store = stored(tmp_path, {"outages": OUTAGE + "unit,G1,2024-07-01,9999-12-31"})
    assert store.read("outages")["end"].isna().all()
    assert store.notes[0].topic == "ends read as open"
