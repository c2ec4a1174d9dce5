"""Labels that count from 0, as matrices."""

import numpy as np


def one_hot(labels: np.ndarray, n_labels: int | None = None) -> np.ndarray:
    return (labels[..., None] == np.arange(n_labels or labels.max() + 1)).astype(np.float64)


def cross_table(
    rows: np.ndarray,
    columns: np.ndarray,
    shape: tuple[int, ...] | None = None,
    weights: np.ndarray | None = None,
) -> np.ndarray:
    """The number, or the total weight, of the items that have each pair of labels."""
    n_rows, n_columns = shape or (int(rows.max()) + 1, int(columns.max()) + 1)
    places = rows * np.int64(n_columns) + columns  # labels may be too narrow for the product
    return np.bincount(places, weights, n_rows * n_columns).reshape(n_rows, n_columns)
