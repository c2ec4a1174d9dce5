import numpy as np
from numpy.testing import assert_allclose

from scanpy_cremid._calibration.curves import fit_curves, locate, place_knots

NO_PINS = np.full((1, 1), np.nan)


def curve(points, wanted, pins=NO_PINS, precision=1e3):
    knots = place_knots(np.linspace(-2, 6, 1000)[:, None], np.zeros(1000, int), 1, pins)
    points, own = points[None, :, None], np.zeros(1, int)
    moves = fit_curves(
        locate(points, knots), wanted[None, :, None], np.array(precision), own, knots, pins, 0.7
    )
    return knots[0, 0], moves[0, 0]


def test_a_smooth_bend_is_followed():
    points = np.linspace(-2, 6, 200)
    knots, moves = curve(points, 0.5 * np.tanh(points))
    assert_allclose(moves, 0.5 * np.tanh(knots), atol=0.01)


def test_a_move_fades_away_from_the_evidence_and_shrinks_with_it():
    points = np.linspace(-2, -1, 50)
    knots, moves = curve(points, np.ones(50))
    assert moves[knots < -1].min() > 0.98
    assert moves[-1] < 0.1
    assert curve(points, np.ones(50), precision=1e-3)[1].max() < 0.1


def test_a_pin_stays_and_slopes_are_bounded():
    points = np.linspace(-2, 6, 200)
    knots, moves = curve(points, np.where(points > 2, -3.0, 1.0), pins=np.zeros((1, 1)))
    assert moves[knots == 0] == 0
    slopes = 1 + np.diff(moves) / np.diff(knots)
    assert 0.25 < slopes.min() <= slopes.max() < 3.1
