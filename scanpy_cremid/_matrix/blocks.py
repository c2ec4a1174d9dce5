"""Read rows of chosen columns as a dense block, from a matrix in memory or on disk.

Every block is C-ordered and in native floats, so that a task cannot tell the storages apart.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

Reader = Callable[[slice], np.ndarray]
Job = tuple[slice, tuple[np.ndarray, ...]]  # a chunk, and the task's arguments after the block

_CHUNK_VALUES = 2**21  # in one task's block; bounds each thread's working memory
_MOST_CHUNK_ROWS = 2**17  # so that data with few features still give every thread a task
_SLAB_VALUES = 2**23  # read at once: few reads, in bounded memory


def split_rows(n_cells: int, n_features: int) -> list[slice]:
    """Cut the cells into chunks. Sums over chunks round alike only if nothing else matters here."""
    size = min(_MOST_CHUNK_ROWS, _CHUNK_VALUES >> (max(n_features, 1) - 1).bit_length())
    return _cut(slice(0, n_cells), size)


def slabs(rows: slice, width: int) -> list[slice]:
    """Cut ``rows`` into pieces small enough to hold at the matrix's full ``width``."""
    return _cut(rows, _SLAB_VALUES // width)


def _cut(rows: slice, size: int) -> list[slice]:
    size = max(size, 1)
    return [slice(at, min(at + size, rows.stop)) for at in range(rows.start, rows.stop, size)]


def within(part: slice, whole: slice) -> slice:
    """Count the rows of ``part`` from the start of ``whole``."""
    return slice(part.start - whole.start, part.stop - whole.start)


def float_type(matrix: Any) -> np.dtype:
    """Return the type of a matrix's blocks."""
    return common_float(matrix.dtypes if isinstance(matrix, pd.DataFrame) else [matrix.dtype])


def common_float(dtypes: Iterable[Any]) -> np.dtype:
    """Return float32 for single or half precision, and float64 for everything else."""
    is_single = all(dtype.kind == "f" and dtype.itemsize <= 4 for dtype in dtypes)
    return np.dtype(np.float32 if is_single else np.float64)


def sparse_format(matrix: Any) -> str | None:
    """Return the format of a sparse matrix, in memory or on disk, and None for a dense one."""
    return None if isinstance(matrix, pd.DataFrame) else getattr(matrix, "format", None)


def compressed_parts(matrix: Any) -> tuple[Any, Any, np.ndarray]:
    """Return ``data``, ``indices`` and ``indptr``, leaving the first two on disk if they are."""
    if sparse.issparse(matrix):
        return matrix.data, matrix.indices, matrix.indptr
    group = matrix.group
    return group["data"], group["indices"], group["indptr"][:]


def is_every_column(columns: np.ndarray, width: int) -> bool:
    """Tell whether selecting ``columns`` would change nothing."""
    return len(columns) == width and np.array_equal(columns, np.arange(width))


def dense_block(values: Any, columns: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """Convert ``columns`` of rows that are in memory, copying only if that is needed."""
    if isinstance(values, pd.DataFrame):
        values = values.iloc[:, columns].astype(dtype).to_numpy()
    elif sparse.issparse(values):
        values = (values if values.format == "csc" else values.tocsr())[:, columns]
        values = values.astype(dtype).toarray()
    else:
        if np.ma.isMaskedArray(values):
            values = np.ma.filled(values.astype(dtype), np.nan)
        values = np.asarray(values)
        if not is_every_column(columns, values.shape[1]):
            values = values.take(columns, axis=1)
    return np.ascontiguousarray(values, dtype=dtype)


def block_reader(matrix: Any, columns: np.ndarray, chunks: list[slice]) -> Reader:
    """Return a function, safe to call from several threads, that reads any one of ``chunks``."""
    if sparse_format(matrix) == "csc":
        return _ColumnReader(matrix, columns, chunks)
    return partial(_read_rows, matrix, columns, float_type(matrix))


def _read_rows(matrix: Any, columns: np.ndarray, dtype: np.dtype, rows: slice) -> np.ndarray:
    by_position = matrix.iloc if isinstance(matrix, pd.DataFrame) else matrix
    parts = [
        dense_block(by_position[slab], columns, dtype) for slab in slabs(rows, matrix.shape[1])
    ]
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


class _ColumnReader:
    """Reads rows of a CSC matrix, where plain slicing would scan all of it for every chunk."""

    def __init__(self, matrix: Any, columns: np.ndarray, chunks: list[slice]) -> None:
        self._data, self._indices, indptr = compressed_parts(matrix)
        self._dtype = float_type(matrix)
        self._chunk_at = {rows.start: index for index, rows in enumerate(chunks)}
        edges = np.array([(rows.start, rows.stop) for rows in chunks], dtype=np.int64)
        # For each chunk and column, the stretch of stored entries that holds its rows.
        self._spans = np.empty((len(chunks), len(columns), 2), dtype=np.int64)
        for feature, column in enumerate(columns):
            first, last = indptr[column : column + 2]
            cells = self._indices[first:last]
            is_sorted = (cells[1:] >= cells[:-1]).all()
            self._spans[:, feature] = (
                first + np.searchsorted(cells, edges) if is_sorted else (first, last)
            )

    def __call__(self, rows: slice) -> np.ndarray:
        spans = self._spans[self._chunk_at[rows.start]]
        block = np.zeros((len(spans), rows.stop - rows.start), dtype=self._dtype)
        for values, (first, last) in zip(block, spans.tolist(), strict=True):
            cells = self._indices[first:last]
            inside = (cells >= rows.start) & (cells < rows.stop)
            stored = self._data[first:last][inside].astype(self._dtype)
            np.add.at(values, cells[inside] - rows.start, stored)  # repeated entries add up
        return np.ascontiguousarray(block.T)


def loaded_column(frame: Any, name: object) -> pd.Series:
    """Read one column of a lazy frame. In anndata 0.12, ``to_memory`` needs the index too."""
    return pd.Series(frame[name].compute().data, frame.index, name=name)
