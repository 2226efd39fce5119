"""Closed forms for a block of continuous items alone: its normalizer, moments and M step."""

import math

import numpy as np

from .._base.arrays import Array
from .blocks import MStep

VANISHED = 1e-12  # stands for a variance that is lost in rounding, so that its class has collapsed


def log_integral(form: Array) -> Array:
    """The log of the integral of exp(u' form u / 2) over y, where u = (1, y); NaN if infinite.

    `form` is (settings, X, 1 + items, 1 + items). The items are integrated out in turn.
    """
    rest, total = form.transpose(2, 3, 0, 1).copy(), np.zeros(form.shape[:-2])
    while len(rest) > 1:
        precision, column = -rest[-1, -1], rest[:-1, -1]
        total += np.log(2 * math.pi / precision)
        rest = rest[:-1, :-1]
        rest += column[:, None] * (column / precision)
    return (total + rest[0, 0]) / 2


def second_moments(form: Array, is_valid: Array) -> Array:
    """E[u u'] (1 + items, 1 + items, X), for a `form` (X, ...); NaN unless it `is_valid` (X,)."""
    identity = np.eye(form.shape[1] - 1)
    covariance = np.linalg.inv(np.where(is_valid[:, None, None], -form[:, 1:, 1:], identity))
    mean = np.concatenate([np.ones((len(form), 1, 1)), covariance @ form[:, 1:, :1]], axis=1)
    moments = mean * mean.swapaxes(1, 2)
    moments[:, 1:, 1:] += covariance
    return np.where(is_valid, moments.T, np.nan)


def product_covariances(moments: Array, factors: Array) -> Array:
    """Cov(u_a u_b, u_c u_d), by Isserlis's theorem, for the products `factors` (2, monomials).

    With the covariances S and means m, it is S_ac M_bd + m_a m_c S_bd, plus the same with c and d
    exchanged, where M is the `second_moments`. The shape is (monomials, monomials, X).
    """
    (a, b), outer = factors, moments[0][:, None] * moments[0]
    covariance = moments - outer
    first, second = (
        covariance[a[:, None], c] * moments[b[:, None], d]
        + outer[a[:, None], c] * covariance[b[:, None], d]
        for c, d in (factors, factors[::-1])
    )
    return first + second


def normal_m_step(factors: Array, totals: Array, mass: Array, is_tied: bool) -> MStep:
    """From the `totals` (monomials, classes, batch) of rows with `mass` (classes, batch).

    Each monomial is the product of two `factors` (2, monomials), among 1 and the items. If the
    covariance `is_tied`, it is pooled over the classes. With the precision P, the coefficients are
    P mean for the items, -P_jj / 2 for their squares, and -P_jk for their products.
    """
    (a, b), size = factors, factors.max() + 1
    halves = np.where(a == b, 0.5, 1.0)

    def as_matrices(values: Array) -> Array:
        matrices = np.zeros((*mass.shape, size, size))
        matrices[..., a, b] = matrices[..., b, a] = values.transpose(1, 2, 0)
        return matrices

    moments, weights = as_matrices(totals / mass), mass[..., None, None]
    mean = moments[..., 1:, :1]
    covariance = moments[..., 1:, 1:] - mean * mean.swapaxes(-1, -2)
    if is_tied:
        covariance = (covariance * weights).sum(axis=0, keepdims=True) / weights.sum(axis=0)
    precision = np.linalg.inv(covariance + VANISHED * np.eye(size - 1))
    form = np.zeros_like(moments)
    form[..., 1:, 1:], form[..., 1:, :1] = -precision, precision @ mean
    eta = (form[..., a, b] * halves).transpose(2, 0, 1)

    def size_of(change: Array) -> Array:
        """The mass times Var(c'y + y'B y / 2) = v'S v + tr(B S B S) / 2, where v = c + B mean."""
        turn = as_matrices(change.reshape(totals.shape) / halves[:, None, None])
        slope = turn[..., 1:, :1] + turn[..., 1:, 1:] @ mean
        product = turn[..., 1:, 1:] @ covariance
        variance = (slope * (covariance @ slope)).sum(axis=(-2, -1))
        variance += (product * product.swapaxes(-1, -2)).sum(axis=(-2, -1)) / 2
        return (mass * variance).ravel()

    return MStep(eta.reshape(len(eta), -1), size_of)
