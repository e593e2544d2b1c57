"""How the price at a node follows from the prices at buses."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from replay.arrays import Flags

if TYPE_CHECKING:
    from replay.network.network import Network


def node_weights(network: "Network", nodes: Sequence[str], priced: Flags) -> Any:
    """A sparse array of nodes x buses. A pricing node is the mean of those of its buses that have a price."""
    from scipy import sparse  # slow to import, and many reports need no network

    rows = pd.Index([*network.buses, *network.node_names]).get_indexer(pd.Index(nodes))
    every = sparse.vstack([sparse.eye_array(len(network.buses)), network.node_weights], format="csr")
    weights = every[rows] @ sparse.diags_array(priced.astype(float))
    totals = weights.sum(axis=1)
    return (sparse.diags_array(1 / np.where(totals > 0, totals, 1)) @ weights).tocsr()
