"""The densities of a third step: of an outcome in each class, or of the class itself."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.special import log_softmax

from .._base.arrays import Array


class Density(Protocol):
    """log f_t for n rows, with `size` parameters."""

    @property
    def size(self) -> int:
        """Its number of parameters."""

    def log(self, params: Array) -> Array:
        """Shape (n, classes)."""

    def scores(self, params: Array, weights: Array) -> Array:
        """The gradients of `log` summed over classes with `weights` (n, classes): (n, size)."""


@dataclass(frozen=True)
class Logit:
    """A multinomial logit of `outcome` (n or 1, classes) on `design` (n, classes, columns)."""

    design: Array
    outcome: Array
    n_levels: int

    @property
    def size(self) -> int:
        """Its number of parameters."""
        return (self.n_levels - 1) * self.design.shape[2]

    def log_shares(self, params: Array) -> Array:
        """Shape (n, classes, levels)."""
        n_columns = self.design.shape[2]
        coefficients = np.vstack([np.zeros(n_columns), params.reshape(-1, n_columns)])
        return log_softmax(self.design @ coefficients.T, axis=2)

    def log(self, params: Array) -> Array:
        """See `Density`."""
        return np.take_along_axis(self.log_shares(params), self.outcome[:, :, None], 2)[:, :, 0]

    def scores(self, params: Array, weights: Array) -> Array:
        """See `Density`."""
        observed = self.outcome[:, :, None] == np.arange(self.n_levels)
        residuals = observed - np.exp(self.log_shares(params))
        weighted = (residuals[:, :, 1:] * weights[:, :, None]).transpose(0, 2, 1)
        return (weighted @ self.design).reshape(len(weights), -1)


@dataclass(frozen=True)
class Normal:
    """A regression of `outcome` (n,) on `design` (n, classes, columns), with log scales."""

    design: Array
    outcome: Array
    n_scales: int  # one for each class, or none for least squares

    @property
    def size(self) -> int:
        """Its number of parameters."""
        return self.design.shape[2] + self.n_scales

    def _standardized(self, params: Array) -> tuple[Array, Array]:
        """The standardized residuals (n, classes), and the log scales (classes or 1,)."""
        n_columns = self.design.shape[2]
        log_scale = params[n_columns:] if self.n_scales else np.zeros(1)
        residuals = self.outcome[:, None] - self.design @ params[:n_columns]
        return residuals * np.exp(-log_scale), log_scale

    def log(self, params: Array) -> Array:
        """See `Density`."""
        residuals, log_scale = self._standardized(params)
        return -(residuals**2) / 2 - log_scale

    def scores(self, params: Array, weights: Array) -> Array:
        """See `Density`."""
        residuals, log_scale = self._standardized(params)
        slopes = np.einsum("nt,ntk->nk", weights * residuals * np.exp(-log_scale), self.design)
        scales = (weights * (residuals**2 - 1))[:, : self.n_scales]
        return np.hstack([slopes, scales])


@dataclass(frozen=True)
class Product:
    """Two densities with separate parameters."""

    first: Density
    second: Density

    @property
    def size(self) -> int:
        """Its number of parameters."""
        return self.first.size + self.second.size

    def log(self, params: Array) -> Array:
        """See `Density`."""
        split = self.first.size
        return self.first.log(params[:split]) + self.second.log(params[split:])

    def scores(self, params: Array, weights: Array) -> Array:
        """See `Density`."""
        split = self.first.size
        first_scores = self.first.scores(params[:split], weights)
        second_scores = self.second.scores(params[split:], weights)
        return np.hstack([first_scores, second_scores])


def class_logit(design: Array, k: int) -> Logit:
    """Class membership given `design` (n, columns)."""
    in_each_class = np.broadcast_to(design[:, None], (len(design), k, design.shape[1]))
    return Logit(in_each_class, np.arange(k)[None], k)
