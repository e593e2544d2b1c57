"""The one adapter to pandapower, which builds the DC network's matrices."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from replay.arrays import Floats, Ints
from replay.network.grid import BASE_MVA, Branches


@dataclass(frozen=True)
class DcMatrices:
    """With angles in radians times the base MVA, flows and injections are in MW."""

    bus: sparse.csr_array  # injections = bus @ angles + shift_injection_mw
    branch: sparse.csr_array  # flows = branch @ angles + shift_flow_mw
    shift_injection_mw: Floats
    shift_flow_mw: Floats


def dc_matrices(branches: Branches, live: Ints, vertex_of_bus: Ints) -> DcMatrices:
    """Matrices over all branches, with nothing on those not in `live`, and over the joined buses."""
    vertices, count = int(vertex_of_bus.max()) + 1, len(branches.names)
    if not len(live):
        empty = sparse.csr_array((vertices, vertices)), sparse.csr_array((count, vertices))
        return DcMatrices(*empty, np.zeros(vertices), np.zeros(count))

    # pandapower takes a second to import, and a copper plate never needs it.
    from pandapower.pypower import idx_brch, idx_bus
    from pandapower.pypower.makeBdc import makeBdc

    bus = np.zeros((vertices, idx_bus.bus_cols))
    bus[:, idx_bus.BUS_I] = np.arange(vertices)
    branch = np.zeros((count, idx_brch.branch_cols))
    branch[:, idx_brch.F_BUS] = vertex_of_bus[branches.from_bus]
    branch[:, idx_brch.T_BUS] = vertex_of_bus[branches.to_bus]
    branch[:, idx_brch.BR_X] = np.where(branches.x_pu == 0, 1, branches.x_pu)
    branch[:, idx_brch.TAP] = branches.tap
    branch[:, idx_brch.SHIFT] = branches.shift_deg
    branch[live, idx_brch.BR_STATUS] = 1
    on_buses, on_branches, injection, flow, _ = makeBdc(bus, branch)
    matrices = sparse.csr_array(on_buses.real), sparse.csr_array(on_branches.real)
    return DcMatrices(*matrices, BASE_MVA * np.real(injection), BASE_MVA * np.real(flow))
