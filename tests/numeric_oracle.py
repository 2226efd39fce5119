"""A brute-force model with continuous items and counts, from scipy.stats and parameter names.

It shares no code with the package. Derivatives are numerical.
"""

import re
from itertools import product

import numpy as np
from scipy import stats
from statsmodels.tools.numdiff import approx_fprime, approx_hess


class NumericOracle:
    """`kinds` has each item's type, or for a categorical one coded 0, 1, ... its levels' number."""

    def __init__(self, data, kinds, k, names, known=None):
        self.data, self.k, self.names = data, k, list(names)
        self.normal = [y for y, kind in kinds.items() if kind == "continuous"]
        self.counts = [y for y, kind in kinds.items() if kind in ("poisson", "negative_binomial")]
        self.levels = {y: n for y, n in kinds.items() if isinstance(n, int)}
        self.centred = (data[self.normal] - data[self.normal].mean()).to_numpy()
        self.known = np.full(len(data), np.nan) if known is None else np.asarray(known, float)

    def _coefficients(self, params, t, cell):
        """By row, in class t and a cell of the categorical items: each numeric product's."""
        found = {}
        for name, value in zip(self.names, params, strict=True):
            weight, numeric, has_item = np.full(len(self.data), value), [], False
            for part in name.split(":"):
                if shape := re.fullmatch(r"I\((\w+) \*\* 2\)|log_dispersion\((\w+)\)", part):
                    numeric += [shape[1]] * 2 if shape[1] else [shape[2], "dispersion"]
                    continue
                base, level = re.fullmatch(r"(\w+)(?:\[(?:T\.)?(\d+)\])?", part).groups()
                if base == "latent":
                    weight *= t == int(level)
                elif base in cell:
                    weight, has_item = weight * (cell[base] == int(level or 1)), True
                elif base in self.normal + self.counts:
                    numeric.append(base)
                else:
                    weight *= self.data[base].to_numpy()
            key = tuple(numeric) if numeric or has_item else "membership"
            found[key] = found.get(key, 0) + weight
        return found

    def _normal_part(self, found):
        """The log of the continuous items' integral, and their answers' log density."""
        n, g = self.centred.shape
        linear, precision = np.zeros((n, g)), np.zeros((n, g, g))
        for (a, first), (b, second) in product(enumerate(self.normal), repeat=2):
            linear[:, a] = found[(first,)]
            precision[:, a, b] -= found.get((first, second), 0)
            precision[:, b, a] -= found.get((first, second), 0)
        covariance = np.linalg.inv(precision)
        mean = (covariance @ linear[:, :, None])[:, :, 0]
        log_mass = ((mean * linear).sum(axis=1) + np.linalg.slogdet(covariance)[1]) / 2
        # The density of the answered items, as a product of conditional ones.
        log_density = np.zeros(n)
        for a in range(g):
            gap = np.nan_to_num(self.centred[:, a] - mean[:, a])
            is_given, variance = ~np.isnan(self.centred[:, a]), covariance[:, a, a]
            log_density += is_given * stats.norm.logpdf(gap, 0, np.sqrt(np.abs(variance)))
            slopes = covariance[:, :, a] / variance[:, None] * is_given[:, None]
            mean = mean + slopes * gap[:, None]
            covariance = covariance - slopes[:, :, None] * covariance[:, None, a]
        return log_mass, log_density

    def _count_part(self, found, item):
        rate, counts = np.exp(found[(item,)]), self.data[item].to_numpy()
        if (item, "dispersion") not in found:
            return rate, np.nan_to_num(stats.poisson.logpmf(counts, rate))
        size = np.exp(-found[item, "dispersion"])
        log_density = stats.nbinom.logpmf(counts, size, 1 - rate / size)
        return -stats.nbinom.logpmf(0, size, 1 - rate / size), np.nan_to_num(log_density)

    def joint(self, params):
        """The density of each class with each row's answers, (rows, classes)."""
        odds, within = np.zeros((2, len(self.data), self.k))
        for t in range(self.k):
            total = 0
            for levels in product(*map(range, self.levels.values())):
                cell = dict(zip(self.levels, levels, strict=True))
                found = self._coefficients(params, t, cell)
                parts = [
                    self._normal_part(found),
                    *(self._count_part(found, y) for y in self.counts),
                ]
                log_mass, log_density = np.sum(parts, axis=0)
                mass = np.exp(found.get((), 0) + log_mass)
                agrees = [self.data[y].fillna(level) == level for y, level in cell.items()]
                within[:, t] += mass * np.exp(log_density) * np.prod(agrees, axis=0)
                total = total + mass
            within[:, t] /= total
            odds[:, t] = np.exp(found.get("membership", 0))
        possible = np.isnan(self.known)[:, None] | (self.known[:, None] == np.arange(self.k))
        return odds / odds.sum(axis=1, keepdims=True) * within * possible

    def loglikeobs(self, params):
        return np.log(self.joint(params).sum(axis=1))

    def score_obs(self, params):
        return approx_fprime(params, self.loglikeobs, 1e-5, centered=True)

    def score_tests(self, params, n_tested):
        """{kind: (EPC, statistic)} for the last parameters."""
        scores = self.score_obs(params)
        information = -approx_hess(params, lambda at: self.loglikeobs(at).sum(), 3e-4)
        free, tested = slice(-n_tested), slice(-n_tested, None)
        regression = np.linalg.solve(information[free, free], information[free, tested])
        residuals, score = (
            scores[:, tested] - scores[:, free] @ regression,
            scores[:, tested].sum(0),
        )
        variances = {
            "OBS": information[tested, tested] - information[tested, free] @ regression,
            "GS": residuals.T @ residuals,
        }
        changes = {kind: np.linalg.solve(own, score) for kind, own in variances.items()}
        return {kind: (change, score @ change) for kind, change in changes.items()}
