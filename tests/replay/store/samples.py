"""A few made-up rows of every input table, which pass all checks together, and a way to ingest them."""

from connectors.ingest import ingest
from replay.config.loading import load_config
from replay.tables import TABLES
from tests.support import write_case

T1, T2 = "2024-07-13 00:00", "2024-07-13 13:00"
SMALL = {
    "units": "unit,bus\nG1,A\nG2,A",
    "offers": "unit,min_mw,max_mw\nG1,0,100\nG2,0,100",
    "offer_blocks": "unit,mw,price\nG1,100,10\nG2,100,20",
    "loads": "bus,mw\nA,50",
}
_OFFERS = f"time,unit,min_mw,max_mw,committed\n{T1},Génie 1,10.5,1200.5,1\n{T2},007,0,90,0\n{T2},NA,-5.25,80,"
_BLOCKS = f"time,unit,mw,price\n{T1},Génie 1,50.5,-3.25\n{T1},Génie 1,1200.5,1020.75\n{T2},007,90,12"
_PRICES = f"time,node,lmp,congestion\n{T1},Hub É,1021.5,-1.25\n{T2},007,-3.75,"
_OUTPUT = f"time,unit,mw\n{T1},Génie 1,1100.25\n{T2},007,12"
EVERY = {
    "buses": "bus,area,base_kv\nOrléans,M,345\n007,M,13.8\n7,P,",
    "branches": "branch,from_bus,to_bus,x_pu,rate_a_mw\nL1,Orléans,007,0.125,1500.5\nL2,007,7,-0.02,",
    "links": "link,from_bus,to_bus,min_mw,max_mw\nDC,Orléans,7,-1000.5,1000\nDC2,007,7,0,2.5",
    "contingencies": "contingency,branch\nPerte é,L1\nPerte é,L2",
    "flowgates": f"time,flowgate,max_mw\n{T1},F,1200.5\n{T2},F,900",
    "ratings": f"time,branch,rate_a_mw,rate_b_mw\n{T1},L1,1200.5,\n{T2},L2,,90.25",
    "flow_offsets": f"time,branch,mw\n{T1},L1,-1000.5\n{T2},L2,3",
    "measured_flows": f"time,branch,mw,mvar\n{T1},L1,1000.5,-20.25\n{T2},L2,-3,",
    "flowgate_terms": "flowgate,branch,bus,factor\nF,L1,,0.5\nF,,Orléans,-1",
    "loss_factors": f"time,bus,factor\n{T1},Orléans,0.025\n{T2},007,-0.01",
    "nodes": "node,bus,weight\nHub É,Orléans,0.75\nHub É,007,",
    "outages": f"element,name,start,end,available_mw\nunit,Génie 1,{T1},{T2},1000.5\nbranch,L1,{T2},,",
    "units": "unit,bus,kind,reserve_zone,ramp_mw_per_min\nGénie 1,Orléans,generator,Z,2.5\n"
    "007,007,intermittent,,\nNA,7,,,1",
    "offers": _OFFERS,
    "offer_blocks": _BLOCKS,
    "loads": f"time,bus,area,mw\n{T1},Orléans,,1234.5\n{T2},,M,980",
    "interchange": f"time,area,mw,kind\n{T1},P,-1250.5,scheduled\n{T2},P,30,actual",
    "reserve_requirements": f"time,product,mw,zone,price\n{T1},reg,40.5,,\n{T2},reg_spin,1100,Z,65",
    "ramp_requirements": f"time,direction,mw,zone,price\n{T1},up,1000.5,,\n{T2},down,20,Z,5.5",
    "efficiency_curves": "unit,mw,efficiency\nGénie 1,600.5,0.75\nGénie 1,1200.5,0.875",
    "reserve_deployments": f"start,end,mw,unit\n{T1},{T2},1000.5,Génie 1\n{T2},2024-07-13 14:00,20,",
    "day_ahead_offers": _OFFERS,
    "day_ahead_offer_blocks": _BLOCKS,
    "bids": f"time,bid,kind,bus,mw,price\n{T1},B1,demand,Orléans,1000.5,\n{T2},B2,virtual_supply,007,5,20.25",
    "positions": f"time,position,kind,node,sink_node,mw,price\n{T1},P é,virtual_supply,Hub É,,1000.5,20.25\n"
    f"{T2},P2,transmission_right,007,Hub É,5,",
    "published_prices": _PRICES,
    "published_day_ahead_prices": _PRICES,
    "published_reserve_prices": f"time,zone,product,price\n{T1},Z,reg,12.5\n{T2},,spin,1100",
    "published_constraints": f"time,constraint,contingency,shadow_price\n{T1},L1,Perte é,1000.5\n{T2},F,,3",
    "actual_output": _OUTPUT,
    "published_day_ahead_awards": _OUTPUT,
    "fuel_mix": f"time,fuel,mw\n{T1},Nucléaire,11000.5\n{T2},wind,900",
    "branch_states": f"time,branch,from_bus,to_bus,x_pu,forward_mw,loss_curve\n"
    f"{T1},L1,Orléans,7,0.125,1500.5,é",
    "link_states": f"time,link,from_bus,to_bus,min_mw,max_mw\n{T1},DC,Orléans,7,-1000.5,1000",
    "loss_curves": "curve,share,slope\né,0.5,0.5\né,1,1.5",
    "node_buses": f"time,node,bus,share\n{T1},7,Orléans,0.25",
    "node_neighbours": f"time,node,neighbour\n{T1},007,Orléans",
    "reserve_products": "product,requirement\nRéserve,\nRéserve,operating",
    "reserve_offers": f"time,unit,product,mw,price\n{T1},Génie 1,Réserve,1000.5,2.25",
    "risks": f"time,risk,zone,product,mw\n{T1},Perte é,Z,Réserve,-1000.5",
    "risk_terms": "risk,zone,element,name,factor\nPerte é,Z,unit,Génie 1,0.25",
    "risk_shortfalls": "zone,product,price,mw\nZ,Réserve,3000.5,50",
    "sharing_links": "link,from_zone,to_zone\nDC,Z,É",
    "reserve_sharing": f"time,from_zone,to_zone,product,limit_mw\n{T1},Z,É,Réserve,1000.5",
    "generic_constraints": f"time,constraint,max_mw\n{T1},Stabilité,1000.5",
    "generic_terms": "constraint,element,name,factor\nStabilité,branch,L1,-0.25",
    "demand_bids": f"time,bid,bus,mw,price\n{T1},B1,Orléans,1000.5,20.25",
    "scarcity_blocks": "bus,price,share\nOrléans,10000.5,0.25",
    "price_weights": f"time,seconds\n{T1},1200.5",
    "area_control": f"time,export_mw,scheduled_export_mw,frequency_hz\n{T1},-1000.5,-990,59.98\n{T2},5,0,60",
    "outage_summary": f"time,area,kind,mw\n{T1},M,forced,2000.5\n{T1},P,planned,12",
}


def case(folder, tables=None, *, extra="", **backtest):
    """Write the small case with these tables changed (None leaves one out), and return its config's path."""
    given = {name: table for name, table in (SMALL | (tables or {})).items() if table is not None}
    return write_case(folder, given, extra=extra, **backtest)


def load(config, out="run", stage=lambda text: None):
    return ingest(load_config(config), config.parent / out, stage)


def stored(folder, tables=None, **keys):
    return load(case(folder, tables, **keys))


def contents(store):
    return {table: store.arrow(table).to_pylist() for table in TABLES if store.has(table)}


def topics(store):
    return {note.topic: note for note in store.notes}
