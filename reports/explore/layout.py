"""Places buses on a plane where the data does not. A point is a complex number.

Distances on the page follow the number of branches between buses. Each bus is held against its neighbours
and a few pivots only (pivot MDS, then sparse stress majorisation), so time grows with the network's size.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from replay.arrays import Floats, Ints

Points = NDArray[np.complex128]
_ROUNDS = 30
_FEWEST_PIVOTS, _PAIRS = 24, 20_000
_BETWEEN_ISLANDS = 3.0


def lay_out(count: int, ends: Ints) -> Points:
    """`ends` holds the two buses of each branch."""
    if count < 3:
        return np.arange(count, dtype=complex)
    graph = _connected(count, ends)
    pivots, distances = _pivots(graph)
    squares = distances**2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1, keepdims=True) + squares.mean()
    strengths, axes = np.linalg.eigh(centred.T @ centred)
    plane = centred @ axes[:, -2:] / strengths[-2:].clip(1e-9) ** 0.25
    points = plane[:, 1] + 1j * plane[:, 0]
    points *= distances.sum() / np.abs(points[:, None] - points[pivots]).sum()
    # Buses that hang from one neighbour start at one place, and would never part.
    points += 0.3 * np.exp(2j * np.pi * np.random.default_rng(0).random(count))
    return _relaxed(points, graph, pivots, distances)


def _connected(count: int, ends: Ints) -> Any:
    """The graph, with each island tied to an outlying bus of the largest so that it lies beside it."""
    from scipy.sparse import csgraph, csr_array  # slow to import, and coordinates need none of it

    ends = np.unique(np.sort(ends[ends[:, 0] != ends[:, 1]]), axis=0)
    graph = csr_array((np.ones(len(ends)), ends.T), shape=(count, count))
    islands = csgraph.connected_components(graph, directed=False)[1]
    firsts, largest = np.unique(islands, return_index=True)[1], np.bincount(islands).argmax()
    if len(others := np.delete(firsts, largest)):
        edge = csgraph.breadth_first_order(graph, firsts[largest], directed=False)[0][-1]
        ties = np.full(len(others), _BETWEEN_ISLANDS), (others, np.full(len(others), edge))
        graph += csr_array(ties, shape=graph.shape)
    return (graph + graph.T).tocsr()


def _pivots(graph: Any) -> tuple[list[int], Floats]:
    """Buses far from one another, and every bus's distance from each."""
    from scipy.sparse import csgraph

    count = graph.shape[0]
    pivots, columns, nearest = [], [], np.full(count, np.inf)
    for _ in range(min(count, max(_FEWEST_PIVOTS, _PAIRS // count))):
        pivots.append(int(nearest.argmax()))
        columns.append(csgraph.dijkstra(graph, indices=pivots[-1]))
        nearest = np.minimum(nearest, columns[-1])
    return pivots, np.column_stack(columns)


def _relaxed(points: Points, graph: Any, pivots: list[int], distances: Floats) -> Points:
    count, near = len(points), graph.tocoo()
    shared = np.flatnonzero(near.row[1:] == near.row[:-1])  # two neighbours of one bus are two apart
    first = np.r_[near.row, near.col[shared], near.col[shared + 1]]
    second = np.r_[near.col, near.col[shared + 1], near.col[shared]]
    lengths = np.r_[near.data, np.full(2 * len(shared), 2.0)]
    weights = lengths**-2
    far = np.where(distances > 0, np.sqrt(count / len(pivots)) / distances.clip(1) ** 2, 0)
    totals, reach = np.bincount(first, weights, count) + far.sum(axis=1), far * distances
    for _ in range(_ROUNDS):
        along = points[first] - points[second]
        wanted = weights * (points[second] + along * (lengths / np.abs(along).clip(1e-9)))
        sums = np.bincount(first, wanted.real, count) + 1j * np.bincount(first, wanted.imag, count)
        pull = reach / np.abs(points[:, None] - points[pivots]).clip(1e-9)
        held = far - pull
        sums += points * pull.sum(axis=1) + held @ points[pivots].real + 1j * (held @ points[pivots].imag)
        points = 0.2 * points + 0.8 * sums / totals
    return points


def among_neighbours(points: Points, ends: Ints) -> Points:
    """Put each bus that lacks a place beside its neighbours that have one. One with none stays NaN."""
    points, both = points.copy(), np.vstack([ends, ends[:, ::-1]])
    step = 0.005 * np.nanmax(np.abs(points - np.nanmean(points)))
    while len(both := both[np.isnan(points[both[:, 0]])]):
        bus, neighbour = both[~np.isnan(points[both[:, 1]])].T
        if not len(bus):
            break
        placed, group = np.unique(bus, return_inverse=True)
        sums = np.bincount(group, points[neighbour].real) + 1j * np.bincount(group, points[neighbour].imag)
        points[placed] = sums / np.bincount(group) + step * np.exp(2.4j * placed)
    return points
