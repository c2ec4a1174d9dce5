"""Rows of results, and their Markdown."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from .peers.cache import NoResultError

T = TypeVar("T")
Row = dict[str, Any]
Tables = dict[str, pd.DataFrame]
# A peer's figure, or the reason why there is none.
Figure = float | str

LAST_COLUMNS = ["seeds", "fits that warned"]


def mean(values: Iterable[Any]) -> float:
    """The mean of any iterable."""
    return float(np.mean(list(values)))


def peer_mean(measure: Callable[..., float], seeds: Sequence[int], *arguments: Any) -> Figure:
    """A peer's mean of ``measure(*arguments, seed)``, if it has a result for every seed."""
    try:
        return mean(measure(*arguments, seed) for seed in seeds)
    except NoResultError as reason:
        return str(reason)


def peer_results(result: Callable[[int], T], seeds: range) -> tuple[dict[int, T], str]:
    """A slow peer's results on the seeds for which it has one, and why it lacks the others."""
    results, why = {}, ""
    for seed in seeds:
        try:
            results[seed] = result(seed)
        except NoResultError as reason:
            why = str(reason)
    return results, why


def row(
    measure: str,
    ours: Any,
    peers: Mapping[str, Any] | None = None,
    *,
    seeds: Sequence[int],
    fits: Iterable[Any],
) -> Row:
    """One line of a table. Each of ``fits`` has the attribute ``warned``."""
    warned = [fit.warned for fit in fits]
    return {
        "measure": measure,
        "ours": ours,
        **(peers or {}),
        "seeds": len(seeds),
        "fits that warned": count(warned),
    }


def count(outcomes: Sequence[Any]) -> str:
    """As in "19 of 20"."""
    return f"{sum(map(bool, outcomes))} of {len(outcomes)}"


def table(rows: Iterable[Row]) -> pd.DataFrame:
    """Rows as a frame, with the peers next to ours and no empty column."""
    frame = pd.DataFrame(list(rows), dtype=object)
    last = [column for column in LAST_COLUMNS if column in frame]
    frame = frame[[*frame.columns.drop(last), *last]]
    return frame.loc[:, (frame != "").any()]


def markdown(frame: pd.DataFrame) -> str:
    """A frame as a Markdown table whose columns also line up in a terminal."""
    lines = [[str(column) for column in frame.columns]]
    lines += [[_cell(value) for value in values] for values in frame.itertuples(index=False)]
    widths = [max(3, *map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    return "".join(f"| {' | '.join(map(str.ljust, line, widths))} |\n" for line in lines)


def _cell(value: Any) -> str:
    if pd.isna(value):
        return ""
    if isinstance(value, float | np.floating):
        return f"{value:,.0f}" if abs(float(value)) >= 100 else f"{value:#.3g}"
    return str(value).replace("|", "\\|").replace("\n", " ")
