"""Factorise a network's symmetric matrix for many quick solves."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from replay.arrays import Floats, Ints

_SYMMETRIC = {"diag_pivot_thresh": 0.01, "relax": 1, "panel_size": 1, "options": {"SymmetricMode": True}}


def elimination_order(matrix: sparse.csr_array) -> Ints:
    """An order with little fill, in which like columns stand together. That nearly halves a solve's time."""
    if not (count := matrix.shape[0]):
        return np.zeros(0, dtype=int)
    pattern = (matrix != 0).astype(float)
    never_singular = sparse.diags_array(pattern.sum(axis=0) + 2.0) - pattern
    factor = splu(never_singular.tocsc(), permc_spec="MMD_AT_PLUS_A", **_SYMMETRIC)
    lower = factor.L.sorted_indices()
    lengths, height = np.diff(lower.indptr), [0] * count
    children = np.flatnonzero(lengths > 1)
    for child, parent in zip(
        children.tolist(), lower.indices[lower.indptr[children] + 1].tolist(), strict=True
    ):
        height[parent] = max(height[parent], height[child] + 1)
    return np.asarray(factor.perm_c.argsort()[np.lexsort((lengths, height))])


def solver_of(matrix: sparse.csr_array) -> Callable[[Floats], Floats]:
    """The matrix is in its elimination order. A singular one raises RuntimeError."""
    factor = splu(matrix.tocsc(), permc_spec="NATURAL", **_SYMMETRIC)
    return partial(factor.solve, trans="T")  # which is the same here, and a third faster
