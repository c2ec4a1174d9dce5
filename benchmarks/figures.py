"""Bar charts of the tables that compare several tools on one measure."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from .report import LAST_COLUMNS

AXIS_LABELS = {
    "clusters": "adjusted Rand index against the published gates (higher is better)",
    "calibration_real": "share of the distance between samples that is left (lower is better)",
}
PEER_COLOURS = ["#999999", "#E69F00", "#009E73", "#CC79A7"]
OUR_COLOUR = "#0072B2"


def draw(name: str, frame: pd.DataFrame, folder: Path) -> None:
    """Write the table's figure, if it has one. A peer with no result has no bar."""
    if name not in AXIS_LABELS:
        return
    values = frame.set_index("measure").drop(columns=LAST_COLUMNS, errors="ignore")
    values = values.apply(pd.to_numeric, errors="coerce").dropna(axis=1, how="all")
    figure = Figure(figsize=(8, 1.2 + 0.25 * values.size), layout="constrained")
    ax = figure.subplots()
    height = 0.8 / values.shape[1]
    for place, (tool, column) in enumerate(values.items()):
        bars = ax.barh(
            np.arange(len(values)) + (place + 0.5) * height - 0.4,
            column,
            height,
            color=[OUR_COLOUR, *PEER_COLOURS][place],
            label="scanpy_cremid" if tool == "ours" else tool,
        )
        ax.bar_label(bars, fmt="%.2f", padding=2, fontsize="small")
    ax.set_yticks(range(len(values)), values.index)
    ax.set_xlabel(AXIS_LABELS[name])
    ax.invert_yaxis()
    ax.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside upper center", ncols=values.shape[1], frameon=False)
    folder.mkdir(exist_ok=True)
    figure.savefig(folder / f"{name}.png", dpi=120)
