"""The paper's formulas: V, the expected parameter change, and the score statistic.

Oberski and Vermunt split the parameters in two. Those numbered 1 are the k of a candidate, which
the model fixes. Those numbered 2 are the p that it estimates. Everything is evaluated at that fit.

    s1   the candidate's score: the sum of the rows' scores S1
    I    an information matrix: the expected one for L, and the observed one for OBS and GS
    D    the sum of the outer products S S' of the rows' scores

`moments.py` sums over the rows, and `plain.py` makes s1, I and D of those sums. For a table of many
terms, `class_means.py` and `factored.py` reach the same V by a shorter route. Any array but I22 and
D22 may have a first axis of several candidates. Each inverse is a generalized one, which holds the
boundaries and the model's restrictions fixed; so p counts all the natural parameters.
"""

import numpy as np

from .._base.arrays import Array


def _transposed(matrices: Array) -> Array:
    return matrices.swapaxes(-1, -2)


def regression(I12: Array, inverse_I22: Array) -> Array:
    """B = I12 inverse(I22), shape (k, p).

    The model's own parameters would absorb the part B S2 of a row's score S1. What they leave,
    S1 - B S2, is the efficient score, and V is its variance.
    """
    return np.tensordot(I12, inverse_I22, axes=1)


def variance_from_information(I11: Array, I12: Array, inverse_I22: Array) -> Array:
    """V of the tests L and OBS, shape (k, k): I11 - I12 inverse(I22) I21 (Rao 1948)."""
    return I11 - regression(I12, inverse_I22) @ _transposed(I12)


def generalized_variance(D11: Array, D12: Array, D22: Array, B: Array) -> Array:
    """V of the test GS, shape (k, k): D11 - B D21 - D12 B' + B D22 B' (Boos 1992).

    `B` is the `regression` from the observed information.
    """
    B_D21 = B @ _transposed(D12)
    return D11 - B_D21 - _transposed(B_D21) + np.tensordot(B, D22, axes=1) @ _transposed(B)


def expected_parameter_change(s1: Array, inverse_V: Array) -> Array:
    """EPC = inverse(V) s1, shape (k,): about how far the candidate would move if freed."""
    return (inverse_V @ s1[..., None])[..., 0]


def score_statistic(s1: Array, inverse_V: Array) -> Array:
    """T = s1' inverse(V) s1. If the model holds, it is chi-square on V's rank."""
    return (s1 * expected_parameter_change(s1, inverse_V)).sum(axis=-1)
