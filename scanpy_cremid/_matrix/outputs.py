"""Assemble a copy of a matrix with some columns replaced, a chunk of rows at a time.

Each output allocates its result once. ``put`` takes the chunks in order; ``finish`` returns it.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from .blocks import (
    block_reader,
    compressed_parts,
    float_type,
    is_every_column,
    slabs,
    sparse_format,
    within,
)


def new_output(
    matrix: Any, columns: np.ndarray, carried: np.ndarray | None, chunks: list[slice]
) -> DenseOutput | CsrOutput | CscOutput:
    """Start the result. It has the sorted columns ``carried``, dense; None keeps the layout."""
    if carried is not None:
        return DenseOutput(matrix, columns, carried, chunks)
    if sparse_format(matrix) == "csr":
        return CsrOutput(matrix, columns)
    if sparse_format(matrix) == "csc":
        return CscOutput(matrix, columns)
    return DenseOutput(matrix, columns, np.arange(matrix.shape[1]), chunks)


class DenseOutput:
    """A numpy array of the ``carried`` columns."""

    def __init__(
        self, matrix: Any, columns: np.ndarray, carried: np.ndarray, chunks: list[slice]
    ) -> None:
        self._result = np.empty((matrix.shape[0], len(carried)), dtype=float_type(matrix))
        places = np.searchsorted(carried, columns)
        self._places = slice(None) if is_every_column(places, len(carried)) else places
        if len(columns) < len(carried):
            pieces = [slab for rows in chunks for slab in slabs(rows, len(carried))]
            read = block_reader(matrix, carried, pieces)
            for rows in pieces:
                self._result[rows] = read(rows)

    def put(self, rows: slice, values: np.ndarray) -> None:
        self._result[rows, self._places] = values

    def finish(self) -> np.ndarray:
        return self._result


class CsrOutput:
    """A CSR matrix in which only the replaced columns gain entries."""

    def __init__(self, matrix: Any, columns: np.ndarray) -> None:
        self._matrix, self._columns = matrix, columns
        n_cells, width = matrix.shape
        n_stored = int(compressed_parts(matrix)[2][-1])
        room = min(n_stored + n_cells * len(columns), n_cells * width)
        index_type = _index_type(room, *matrix.shape)
        # Room that is never written takes no memory, and is given back at the end.
        self._data = np.empty(room, dtype=float_type(matrix))
        self._indices = np.empty(room, dtype=index_type)
        self._indptr: np.ndarray = np.zeros(n_cells + 1, dtype=index_type)

    def put(self, rows: slice, values: np.ndarray) -> None:
        for slab in slabs(rows, self._matrix.shape[1]):
            others = sparse.csr_array(self._matrix[slab], dtype=self._data.dtype, copy=True)
            others.data[np.isin(others.indices, self._columns)] = 0
            new = sparse.csr_array(values[within(slab, rows)])
            new = sparse.csr_array((new.data, self._columns[new.indices], new.indptr), others.shape)
            merged = others + new
            merged.sort_indices()
            first = int(self._indptr[slab.start])
            self._data[first : first + merged.nnz] = merged.data
            self._indices[first : first + merged.nnz] = merged.indices
            self._indptr[slab.start : slab.stop + 1] = merged.indptr.astype(np.int64) + first

    def finish(self) -> Any:
        self._data.resize(self._indptr[-1], refcheck=False)
        self._indices.resize(self._indptr[-1], refcheck=False)
        kind = sparse.csr_array if isinstance(self._matrix, sparse.sparray) else sparse.csr_matrix
        return kind((self._data, self._indices, self._indptr), shape=self._matrix.shape)


class CscOutput:
    """A CSC matrix in which only the replaced columns gain entries."""

    def __init__(self, matrix: Any, columns: np.ndarray) -> None:
        self._matrix, self._columns = matrix, columns
        n_cells, width = matrix.shape
        data, indices, indptr = compressed_parts(matrix)
        counts = np.diff(indptr).astype(np.int64)
        counts[columns] = n_cells
        index_type = _index_type(int(counts.sum()), *matrix.shape)
        self._indptr: np.ndarray = np.concatenate([[0], counts.cumsum()]).astype(index_type)
        self._data = np.empty(self._indptr[-1], dtype=float_type(matrix))
        self._indices = np.empty(self._indptr[-1], dtype=index_type)
        replaced = np.sort(columns)
        for start, stop in zip([0, *(replaced + 1)], [*replaced, width], strict=True):
            untouched = slice(int(indptr[start]), int(indptr[stop]))
            moved_by = int(self._indptr[start]) - untouched.start
            for entries in slabs(untouched, 1):
                target = slice(entries.start + moved_by, entries.stop + moved_by)
                self._data[target], self._indices[target] = data[entries], indices[entries]

    def put(self, rows: slice, values: np.ndarray) -> None:
        cells = np.arange(rows.start, rows.stop)
        for first, column in zip(self._indptr[self._columns], values.T, strict=True):
            self._data[first + rows.start : first + rows.stop] = column
            self._indices[first + rows.start : first + rows.stop] = cells

    def finish(self) -> Any:
        kind = sparse.csc_array if isinstance(self._matrix, sparse.sparray) else sparse.csc_matrix
        result = kind((self._data, self._indices, self._indptr), shape=self._matrix.shape)
        result.eliminate_zeros()
        return result


def _index_type(*sizes: int) -> type:
    return np.int32 if max(sizes) <= np.iinfo(np.int32).max else np.int64
