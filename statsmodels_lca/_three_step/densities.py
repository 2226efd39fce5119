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
    """A multinomial logit of `outcome` (n or 1, classes) on `design` (n, classes, k)."""

    design: Array
    outcome: Array
    n_levels: int

    @property
    def size(self) -> int:
        """Its number of parameters."""
        return (self.n_levels - 1) * self.design.shape[2]

    def log_shares(self, params: Array) -> Array:
        """Shape (n, classes, levels)."""
        k = self.design.shape[2]
        return log_softmax(self.design @ np.vstack([np.zeros(k), params.reshape(-1, k)]).T, axis=2)

    def log(self, params: Array) -> Array:
        """See `Density`."""
        return np.take_along_axis(self.log_shares(params), self.outcome[:, :, None], 2)[:, :, 0]

    def scores(self, params: Array, weights: Array) -> Array:
        """See `Density`."""
        residuals = (self.outcome[:, :, None] == np.arange(self.n_levels)) - np.exp(
            self.log_shares(params)
        )
        weighted = (residuals[:, :, 1:] * weights[:, :, None]).transpose(0, 2, 1)
        return (weighted @ self.design).reshape(len(weights), -1)


@dataclass(frozen=True)
class Normal:
    """A regression of `outcome` (n,) on `design` (n, classes, k), with `n_scales` log scales."""

    design: Array
    outcome: Array
    n_scales: int  # one for each class, or none for least squares

    @property
    def size(self) -> int:
        """Its number of parameters."""
        return self.design.shape[2] + self.n_scales

    def _standardized(self, params: Array) -> tuple[Array, Array]:
        k = self.design.shape[2]
        log_scale = params[k:] if self.n_scales else np.zeros(1)
        return (self.outcome[:, None] - self.design @ params[:k]) * np.exp(-log_scale), log_scale

    def log(self, params: Array) -> Array:
        """See `Density`."""
        residuals, log_scale = self._standardized(params)
        return -(residuals**2) / 2 - log_scale

    def scores(self, params: Array, weights: Array) -> Array:
        """See `Density`."""
        residuals, log_scale = self._standardized(params)
        slopes = np.einsum("nt,ntk->nk", weights * residuals * np.exp(-log_scale), self.design)
        return np.hstack([slopes, (weights * (residuals**2 - 1))[:, : self.n_scales]])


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
        return self.first.log(params[: self.first.size]) + self.second.log(
            params[self.first.size :]
        )

    def scores(self, params: Array, weights: Array) -> Array:
        """See `Density`."""
        split = self.first.size
        return np.hstack(
            [
                self.first.scores(params[:split], weights),
                self.second.scores(params[split:], weights),
            ]
        )


def class_logit(design: Array, k: int) -> Logit:
    """Class membership given `design` (n, columns)."""
    return Logit(
        np.broadcast_to(design[:, None], (len(design), k, design.shape[1])), np.arange(k)[None], k
    )
