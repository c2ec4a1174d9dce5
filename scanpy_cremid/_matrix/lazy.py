"""Passes over a dask array, on threads or on a cluster. Imported only for such input."""

from __future__ import annotations

import pickle
import sys
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import TYPE_CHECKING, Any
from uuid import uuid4

import dask
import dask.array as da
import numpy as np
from dask.core import flatten
from scipy import sparse

from .._runtime.threads import Workers
from .blocks import common_float, dense_block, float_type, is_every_column, loaded_column, within
from .outputs import new_output

if TYPE_CHECKING:
    from .blocks import Job


def run_jobs(
    matrix: Any, columns: np.ndarray, task: Callable[..., Any], jobs: list[Job], workers: Workers
) -> Iterator[Any]:
    """Yield each job's result in order, from the active cluster if there is one."""
    selected = _select(matrix, columns)
    batches = _batch(jobs, max(matrix.chunks[0]))
    if client := _active_client():
        return _run_on_cluster(client, selected, task, batches)

    def load(batch: list[Job]) -> list[tuple[np.ndarray, ...]]:
        # Dask's own threads would ignore n_jobs and outlive an interrupt. Asking for its
        # serial scheduler by name warns in dask 2025, if there is a client.
        values = selected[_extent(batch)].compute(scheduler=dask.get)
        return [(_block(values, within(rows, _extent(batch))), *rest) for rows, rest in batch]

    # Reading ahead holds several batches at once, which only small ones allow.
    loaded = workers.map(load, batches) if len(batches) == len(jobs) else map(load, batches)
    return workers.map(lambda call: task(*call), (call for calls in loaded for call in calls))


def lazy_output(
    matrix: Any,
    columns: np.ndarray,
    carried: np.ndarray | None,
    chunks: list[slice],
    correct: Callable[..., np.ndarray],
    per_cell: tuple[np.ndarray, ...],
) -> Any:
    """Describe ``matrix``, in its own chunks, with ``columns`` replaced by ``correct``'s values."""
    dtype = float_type(matrix)
    heights = tuple(rows.stop - rows.start for rows in chunks)
    arguments = [_select(matrix, columns).rechunk((heights, -1)), ("cell", "feature")]
    for number, array in enumerate(per_cell):
        axes = ("cell", *(f"axis-{number}-{axis}" for axis in range(1, array.ndim)))
        arguments += [da.from_array(array, (heights, *array.shape[1:]), name=_key("cells")), axes]
    corrected = da.blockwise(
        _run_block,
        ("cell", "feature"),
        dask.delayed(correct, name=_key("task"), traverse=False),
        None,
        *arguments,
        concatenate=True,
        name=_key("corrected"),
        meta=np.empty((0, 0), dtype),
    ).rechunk((matrix.chunks[0], -1))

    if carried is not None:
        matrix, columns = _select(matrix, carried), np.searchsorted(carried, columns)
    is_sparse = sparse.issparse(matrix._meta)
    if not is_sparse and is_every_column(columns, matrix.shape[1]):
        return corrected
    feature_at = np.full(matrix.shape[1], -1)
    feature_at[columns] = np.arange(len(columns))
    return da.blockwise(
        _splice,
        "ij",
        *(matrix, "ij", corrected, "ik", da.from_array(feature_at, (matrix.chunks[1],)), "j"),
        concatenate=True,
        name=_key("layer"),
        meta=matrix._meta.astype(dtype) if is_sparse else np.empty((0, 0), dtype),
    )


def stack_columns(frame: Any, names: list[Any]) -> Any:
    """Turn columns of a lazy frame into a dask array, of the type that they get in memory."""
    dtype = common_float(frame[name].dtype for name in frame.columns)
    columns = [
        frame[name].data
        if isinstance(frame[name].dtype, np.dtype)
        else loaded_column(frame, name).to_numpy(dtype, na_value=np.nan)  # dask has no nullables
        for name in names
    ]
    return da.stack([da.asarray(column).astype(dtype) for column in columns], axis=1)


def _select(matrix: Any, columns: np.ndarray) -> Any:
    """Densify ``columns`` block by block, as dask cannot index or join every sparse type."""
    dtype = float_type(matrix)
    edges = np.cumsum([0, *matrix.chunks[1]])
    strip_of = np.searchsorted(edges, columns, side="right") - 1
    strips = []
    for strip in np.unique(strip_of).tolist():
        inside = columns[strip_of == strip] - edges[strip]
        strips.append(
            matrix.blocks[:, strip].map_blocks(
                _pick,
                columns=inside,
                as_type=dtype,
                chunks=(matrix.chunks[0], (len(inside),)),
                meta=np.empty((0, 0), dtype),
            )
        )
    if len(strips) == 1:
        return strips[0]
    order = np.argsort(np.argsort(strip_of, kind="stable"))
    joined = da.concatenate(strips, axis=1).rechunk({1: -1})
    return joined.map_blocks(_pick, columns=order, as_type=dtype, meta=np.empty((0, 0), dtype))


def _pick(block: Any, columns: np.ndarray, as_type: np.dtype) -> np.ndarray:
    return dense_block(block, columns, as_type)


def _splice(block: Any, values: np.ndarray, feature_at: np.ndarray) -> Any:
    columns = np.flatnonzero(feature_at >= 0)
    if not len(columns) or not block.shape[0]:
        return block.astype(values.dtype)
    if sparse.issparse(block) and block.format != "csc":
        block = block.tocsr()
    rows = slice(0, block.shape[0])
    output = new_output(block, columns, None, [rows])
    output.put(rows, values[:, feature_at[columns]])
    return output.finish()


def _batch(jobs: list[Job], height: int) -> list[list[Job]]:
    """Join jobs until they span a dask chunk, so that a pass reads none more than twice."""
    batches: list[list[Job]] = []
    for job in jobs:
        if batches and job[0].start < batches[-1][0][0].start + height:
            batches[-1].append(job)
        else:
            batches.append([job])
    return batches


def _extent(batch: list[Job]) -> slice:
    return slice(batch[0][0].start, batch[-1][0].stop)


def _block(values: np.ndarray, rows: slice) -> np.ndarray:
    return np.ascontiguousarray(values[rows])


def _key(label: str) -> str:
    """Name a step at random, which spares dask from hashing its arrays."""
    return f"cremid-{label}-{uuid4().hex}"


def _run_block(task: Callable[..., Any], block: np.ndarray, *slices: np.ndarray) -> Any:
    with Workers():  # one BLAS thread, as in a local pass, so that sums round alike
        return task(np.ascontiguousarray(block), *slices)


def _run_batch(task: Callable[..., Any], values: np.ndarray, packed: bytes) -> list[Any]:
    batch = pickle.loads(packed)
    return [_run_block(task, values[within(rows, _extent(batch))], *rest) for rows, rest in batch]


def _active_client() -> Any:
    """Return the client that dask would compute with, unless we are in one of its tasks."""
    distributed = sys.modules.get("distributed")
    if distributed is None:
        return None
    with suppress(ValueError):
        distributed.get_worker()
        return None  # tasks that wait for tasks can hold every thread, and then wait for ever
    scheduler = dask.config.get("scheduler", None)
    if isinstance(scheduler, distributed.Client):
        return scheduler
    if scheduler in (None, "distributed", "dask.distributed"):
        with suppress(ValueError):
            return distributed.Client.current()
    return None


def _culled(array: Any) -> Any:
    """The array without the steps that only other rows need."""
    graph = array.dask.cull(set(flatten(array.__dask_keys__())))
    return da.Array(graph, array.name, array.chunks, meta=array._meta)


def _run_on_cluster(
    client: Any, selected: Any, task: Callable[..., Any], batches: list[list[Job]]
) -> Iterator[Any]:
    # Submitted rather than scattered: the scheduler can remake it when its worker dies.
    shipped = client.submit(pickle.loads, pickle.dumps(task), key=_key("task"))
    pending: deque[Any] = deque()
    ahead = 2 * max(sum(client.nthreads().values()), 1)
    try:
        for batch in batches:
            # Batches share steps. Fused anew for each, one step would get several definitions,
            # which can stop the scheduler for good.
            values = client.compute(_culled(selected[_extent(batch)]), optimize_graph=False)
            packed = pickle.dumps(batch)  # or dask would search its lists for keys
            pending.append(client.submit(_run_batch, shipped, values, packed, key=_key("pass")))
            if len(pending) >= ahead:
                yield from pending.popleft().result()
        while pending:
            yield from pending.popleft().result()
    finally:
        # A traceback keeps this frame alive, and with it the work that these futures stand for.
        for future in (shipped, *pending):
            future.release()
