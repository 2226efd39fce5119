"""Latent class and latent profile models, with local dependence and its diagnostics."""

from . import datasets
from ._pooling.pool import pool
from .model import LatentClassLL
from .population import Population
from .results import LatentClassResults

__version__ = "0.1.0"

__all__ = ["LatentClassLL", "LatentClassResults", "Population", "datasets", "pool"]
