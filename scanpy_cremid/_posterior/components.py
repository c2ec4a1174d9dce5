"""Where each reported component lies and how wide it is, over all groups."""

import numpy as np

from .._clusters.phenotype import Components
from .._model.labels import one_hot
from .._model.panel import common_scale
from .result import Counts, Posterior
from .summaries import unsmoothed

_LEAST_VARIANCE = 1e-6  # of the common scale's; tied values have none


def pooled_components(posterior: Posterior, counts: Counts) -> Components:
    """From the cells' moments less the drift or, where format 1 has none, from the draws."""
    draws, drift, scaling = posterior.draws, posterior.drift, posterior.scaling
    if counts.moments.present:
        cells, means, variances = counts.moments
        gain = drift.gain[:, None]
        means, variances = gain * means + drift.offset[:, None], gain**2 * variances
        shares = np.moveaxis(cells + 1e-9, 1, 0)
        shares /= shares.sum(axis=1, keepdims=True)
        mean, square = (np.einsum("aj,jap->ap", shares, x) for x in (means, variances + means**2))
    else:
        means = draws.centres().astype(np.float64)
        variances = unsmoothed(draws.variances(), posterior.smoothing)
        shares = one_hot(draws.component, len(posterior.clusters))
        shares *= draws.counts.sum(axis=1)[..., None]
        shares /= shares.sum(axis=(0, 1)) + 1e-30
        mean, square = (np.einsum("dka,dkp->ap", shares, x) for x in (means, variances + means**2))
    unit = common_scale(scaling.scale)
    return Components(
        sizes=counts.labelled.sum(axis=0).astype(np.float64),
        means=scaling.center / unit + mean * (scaling.scale / unit),
        variances=np.maximum((square - mean**2) * (scaling.scale / unit) ** 2, _LEAST_VARIANCE),
    )
