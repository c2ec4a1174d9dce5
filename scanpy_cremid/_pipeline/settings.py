"""What the user asked a fit for."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from .._calibration.design import Design
from .._calibration.targets import Targets
from .._model.model import Model


@dataclass(frozen=True)
class Settings:
    model: Model
    smoothing: float | Literal["auto"]
    drift: bool | Literal["auto"]
    sweeps: tuple[int, int | None, int | None]  # chains, warm-up and draws; None for automatic
    targets: Targets
    design: Design  # of the batches, if there are any
    calibrated: np.ndarray  # the columns of the input to calibrate
    n_clusters: int | None

    @property
    def as_in_paper(self) -> bool:
        return self.smoothing == 0
