import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from pricemaker.optim.formulations.separable import Gain, concave_pieces


@given(st.lists(st.floats(-10, 10), min_size=2, max_size=25), st.floats(0, 2))
def test_pieces_are_concave_and_within_tolerance_above_the_gain(values, tolerance):
    gain = Gain(np.arange(len(values), dtype=float), np.array(values))
    pieces = concave_pieces(gain, tolerance)
    cover = [np.interp(gain.x, piece.x, piece.y, -np.inf, -np.inf) for piece in pieces]
    excess = np.max(cover, axis=0) - gain.y
    assert -1e-9 <= excess.min() <= excess.max() <= tolerance + 1e-9
    assert all((np.diff(np.diff(piece.y) / np.diff(piece.x)) <= 1e-9).all() for piece in pieces)


def test_no_piece_spans_a_gap():
    pieces = concave_pieces(Gain(np.arange(5.0), np.array([0, 1, np.nan, 1, 0])), 10)
    assert [piece.x.tolist() for piece in pieces] == [[0, 1], [3, 4]]
