"""A brute-force latent class model over the whole table, defined by parameter names alone.

It shares no code with the package. Scores come from complex-step differentiation, which is exact
to rounding, and the Hessian from differences of those.
"""

import re
from itertools import product

import numpy as np


class Oracle:
    """`data` has items coded 0, 1, ... (NaN if missing) and numeric covariate columns.

    `scores` has those of the ordinal items' levels, and `known` each row's class or NaN.
    """

    def __init__(
        self,
        data,
        levels,
        classes,
        names,
        coding="dummy",
        weights=None,
        n_quad=1,
        scores=None,
        known=None,
    ):
        self.scores = scores or {}
        self.items, self.names, self.coding = list(levels), list(names), coding
        self.latents = classes if isinstance(classes, dict) else {"latent": classes}
        self.table = np.array(list(product(*map(range, levels.values()))))
        self.classes = np.array(list(product(*map(range, self.latents.values()))))
        self.nodes, node_weights = np.polynomial.hermite_e.hermegauss(n_quad)
        self.node_weights = node_weights / node_weights.sum()
        self.data = data
        self.weights = np.ones(len(data)) if weights is None else np.asarray(weights, float)
        self.answers = data[self.items].to_numpy(float)[:, None]
        self.matches = (np.isnan(self.answers) | (self.answers == self.table)).all(axis=2)
        known = np.full((len(data), 1), np.nan) if known is None else np.c_[known]
        self.is_known = ~np.isnan(known[:, 0])
        self.possible = np.isnan(known) | (known == np.arange(len(self.classes)))
        self.terms = [self._term(name) for name in self.names]

    def _code(self, values, level, coded=True):
        return (values == level) - (self.coding == "effect" and coded) * 1.0 * (values == 0)

    def _of_item(self, item, level, name):
        values = self.table[:, self.items.index(item)]
        if item not in self.scores:
            return self._code(values, int(level or 1))
        if ":" not in name or level is not None:  # an intercept, or a departure from the scores
            number = 1 if level is None else self.scores[item].index(int(level))
            return self._code(values, number, ":" not in name)
        scores = np.array(self.scores[item], float)
        if self.coding == "dummy":
            return (scores - scores[0])[values]
        return (scores - scores.mean())[values] * (2 if len(scores) == 2 else 1)

    def _term(self, name):
        """Whether it is a membership term, and its factors by row, class, node and cell."""
        row, cell = np.ones(len(self.data)), np.ones(len(self.table))
        node, n_items, n_other, by_class = np.ones(len(self.nodes)), 0, 0, []
        for part in name.split(":"):
            base, level = re.fullmatch(r"(\w+)(?:\[(?:T\.)?(\d+)\])?", part).groups()
            if base in self.items:
                cell = cell * self._of_item(base, level, base if "loading" in name else name)
                n_items += 1
                n_other += base in self.scores and level is not None  # a shape: in its class alone
            elif base in self.latents:
                by_class.append((self.classes[:, list(self.latents).index(base)], int(level)))
            elif base == "loading":
                node, n_other = self.nodes, 1
                if not n_items:
                    cell, n_items = self._code(self.table, 1).sum(axis=1), len(self.items)
            else:
                values = self.data[base].to_numpy(float)
                row, n_other = row * (values if level is None else values == int(level)), 1
        coded = n_items == 0 or (n_items == 1 and not n_other)
        joint = np.ones(len(self.classes))
        for values, level in by_class:
            joint = joint * self._code(values, level, coded)
        return n_items == 0, row, joint, node, cell

    def within(self, params):
        """Class probabilities (rows, classes) and each class's table (rows, classes, cells)."""
        membership, eta = np.zeros((len(self.data), len(self.classes))), 0
        for value, (is_membership, row, joint, node, cell) in zip(params, self.terms, strict=True):
            if is_membership:
                membership = membership + value * np.outer(row, joint)
            else:
                row = row if np.ptp(row) else row[:1]
                eta = eta + value * np.einsum("n,t,q,r->ntqr", row, joint, node, cell)
        shares, tables = np.exp(membership), np.exp(eta)
        tables = tables / tables.sum(axis=3, keepdims=True)
        tables = np.einsum("ntqr,q->ntr", tables, self.node_weights)
        return shares / shares.sum(axis=1, keepdims=True), tables

    def cells(self, params):
        """Each row's probabilities of all cells, (rows, cells)."""
        shares, tables = self.within(params)
        return (shares[:, :, None] * tables).sum(axis=1)

    def with_answers(self, params):
        """The probability of each row's answers with each class that it can be in."""
        shares, tables = self.within(params)
        return shares * (tables * self.matches[:, None]).sum(axis=2) * self.possible

    def loglikeobs(self, params):
        return np.log(self.with_answers(params).sum(axis=1))

    def loglike(self, params):
        return self.weights @ self.loglikeobs(params)

    def posterior(self, params):
        joint = self.with_answers(params)
        return joint / joint.sum(axis=1, keepdims=True)

    def profile(self, params):
        """The class sizes, then the probabilities by item, level and class, as one vector."""
        shares, tables = self.within(params)
        mass = shares * self.weights[:, None]
        by_class = (mass[:, :, None] * tables).sum(axis=0) / mass.sum(axis=0)[:, None]
        margins = [
            by_class[:, column == level].sum(axis=1)
            for column in self.table.T
            for level in range(column.max() + 1)
        ]
        return np.concatenate([mass.sum(axis=0) / self.weights.sum(), *margins])

    @staticmethod
    def derivative(function, params):
        steps = 1e-30j * np.eye(len(params))
        return np.stack([function(np.asarray(params) + s).imag * 1e30 for s in steps], axis=-1)

    def score_obs(self, params):
        return self.derivative(self.loglikeobs, params)

    def score(self, params):
        return self.weights @ self.score_obs(params)

    def hessian(self, params):
        steps = 1e-5 * np.eye(len(params))
        return np.array([self.score(params + s) - self.score(params - s) for s in steps]) / 2e-5

    def information(self, params):
        """That of complete answers, less each row's variance of their score given its answers."""
        if self.is_known.any():
            return self._information_with_known_classes(params)
        cells, total = self.cells(params), 0
        scores = self.derivative(self.cells, params) / cells[:, :, None]
        for row, weight in enumerate(self.weights):
            given = cells[row] * self.matches[row] / (cells[row] @ self.matches[row])
            centred = scores[row] - given @ scores[row]
            complete = (scores[row].T * cells[row]) @ scores[row]
            total = total + weight * (complete - (centred.T * given) @ centred)
        return total

    def _information_with_known_classes(self, params):
        """The share of unknown rows weighs two versions, with and without the class as data."""

        def joint(values):
            shares, tables = self.within(values)
            return shares[:, :, None] * tables

        def square(scores, shares):
            flat = scores.reshape(shares.size, -1)
            return (flat.T * shares.ravel()) @ flat

        cells, unknown = joint(params), 1 - np.average(self.is_known, weights=self.weights)
        with_class = self.derivative(joint, params) / cells[..., None]
        without = self.derivative(self.cells, params) / cells.sum(axis=1)[..., None]
        observed, total = self.score_obs(params), 0
        for row, weight in enumerate(self.weights):
            given = cells[row] * self.matches[row] * self.possible[row][:, None]
            given /= given.sum()
            first = square(with_class[row], cells[row]) - square(with_class[row], given)
            second = square(without[row], cells[row].sum(0)) - square(without[row], given.sum(0))
            unlabelled = given.sum(0) * cells[row] / cells[row].sum(0)
            second += square(with_class[row], unlabelled) - square(with_class[row], given)
            own = np.outer(observed[row], observed[row])
            total = total + weight * (own + (1 - unknown) * first + unknown * second)
        return total

    def score_tests(self, params, tested, free=None, clusters=None):
        """{kind: (EPC, statistic)} for the columns `tested`; `free` spans the free directions."""
        identity = np.eye(len(params))
        if isinstance(tested[0], str):
            tested = identity[:, [self.names.index(name) for name in tested]]
        if free is None:
            free = identity[:, ~tested.any(axis=1)]
        scores = self.score_obs(params)
        score, variances = self.weights @ scores @ tested, {}
        for kind, whole in (("L", self.information(params)), ("OBS", -self.hessian(params))):
            efficient = tested - free @ np.linalg.solve(
                free.T @ whole @ free, free.T @ whole @ tested
            )
            variances[kind] = efficient.T @ whole @ efficient
        residuals = scores @ efficient
        variances["GS"] = (residuals.T * self.weights) @ residuals
        if clusters is not None:
            sums = (np.unique(clusters)[:, None] == np.asarray(clusters)) * self.weights @ residuals
            variances["cluster"] = sums.T @ sums
        return {
            kind: (np.linalg.solve(own, score), score @ np.linalg.solve(own, score))
            if np.linalg.eigvalsh(own)[0] > 0
            else (np.full(len(score), np.nan), np.nan)
            for kind, own in variances.items()
        }
