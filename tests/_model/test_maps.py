import numpy as np
from numpy.testing import assert_allclose

from scanpy_cremid._model.maps import Maps


def test_moves_are_interpolated_and_weighted_by_population():
    rng = np.random.default_rng(0)
    knots = np.sort(rng.normal(size=(2, 3, 7))).astype(np.float32)
    maps = Maps(knots, rng.normal(size=(2, 3, 3, 7)).astype(np.float32))
    values, batches = rng.normal(0, 2, (50, 3)).astype(np.float32), rng.integers(2, size=50)
    shares = rng.dirichlet([5, 5], 50)
    curves = np.array(
        [
            [
                [np.interp(x, k, m) for x, k, m in zip(cell, knots[b], own, strict=True)]
                for own in maps.moves[b]
            ]
            for cell, b in zip(values, batches, strict=True)
        ]
    )
    assert_allclose(maps.displacement(values, batches), curves[:, 0], atol=1e-4)
    expected = curves[:, 0] + np.einsum("ic,ica->ia", shares, curves[:, 1:])
    assert_allclose(maps.displacement(values, batches, shares), expected, atol=1e-4)
