"""Brute-force models with classes of groups, or with a random intercept.

They share no code with the package. Each group class is an oracle of its own, whose data have that
class as an observed covariate.
"""

import re

import numpy as np
import pandas as pd
from oracle import Oracle
from panel_oracle import LEVELS, PanelOracle, softmax

_OWN = re.compile(r"group_class\[(\d)\](?::(\w+))?")


class _Mixed(Oracle):
    """What both kinds share. `firsts` has a row of data for each group."""

    def __init__(self, firsts, n_group_classes, names):
        self.firsts, self.names, self.n_group_classes = firsts, list(names), n_group_classes
        self.weights = firsts.get("count", pd.Series(1.0, firsts.index)).to_numpy(float)
        self.is_own = np.array([bool(_OWN.fullmatch(name)) for name in names])
        self.inner_names = list(np.array(names)[~self.is_own])

    def group_prior(self, params):
        """Shape (groups, group classes)."""
        logits = np.zeros((len(self.firsts), self.n_group_classes), np.asarray(params).dtype)
        for name, value in zip(self.names, params, strict=True):
            if match := _OWN.fullmatch(name):
                logits[:, int(match[1])] += value * (self.firsts[match[2]] if match[2] else 1)
        return softmax(logits)

    def loglikeobs(self, params):
        return np.log(self.by_group_class(params).sum(axis=1))

    def group_posterior(self, params):
        joint = self.by_group_class(params)
        return joint / joint.sum(axis=1, keepdims=True)

    def group_sizes(self, params):
        return self.weights @ self.group_prior(params) / self.weights.sum()


class NestedOracle(_Mixed):
    """Rows without a time. With `n_quad` nodes, they share a random effect and no group class."""

    def __init__(self, data, levels, k, n_group_classes, names, n_quad=1):
        super().__init__(data.groupby("id", sort=False).first(), n_group_classes, names)
        self.group = pd.factorize(data["id"])[0]
        self.members = np.eye(len(self.firsts))[:, self.group]  # (groups, rows)
        versions = [data.assign(group_class=g) for g in range(n_group_classes)]
        self.node_weights = None
        if n_quad > 1:
            nodes, self.node_weights = np.polynomial.hermite_e.hermegauss(n_quad)
            versions = [data.assign(node=node) for node in nodes]
            self.inner_names = [name.replace("loading", "node") for name in self.inner_names]
        known = data.get("known")
        self.inner = [Oracle(each, levels, k, self.inner_names, known=known) for each in versions]

    def group_prior(self, params):
        if self.node_weights is None:
            return super().group_prior(params)
        return np.tile(self.node_weights / self.node_weights.sum(), (len(self.firsts), 1))

    def _with_answers(self, params):
        """Shape (rows, group classes, classes)."""
        return np.stack([each.with_answers(params[~self.is_own]) for each in self.inner], axis=1)

    def by_group_class(self, params):
        logs = self.members @ np.log(self._with_answers(params).sum(axis=2))
        return self.group_prior(params) * np.exp(logs)

    def posterior(self, params):
        joint = self._with_answers(params)
        given = joint / joint.sum(axis=2, keepdims=True)
        return np.einsum("rg,rgt->rt", self.group_posterior(params)[self.group], given)

    def _joint_shares(self, params):
        """P(group class and class) in each row, and their tables."""
        within = [each.within(params[~self.is_own]) for each in self.inner]
        tables = [
            np.broadcast_to(table, (*shares.shape, table.shape[2])) for shares, table in within
        ]
        shares = np.stack([shares for shares, _ in within], axis=1)
        return shares * self.group_prior(params)[self.group, :, None], np.stack(tables, axis=1)

    def prior(self, params):
        return self._joint_shares(params)[0].sum(axis=1)

    def group_class_table(self, params):
        mass = np.einsum("r,rgt->gt", self.weights[self.group], self._joint_shares(params)[0])
        shares = mass / mass.sum(axis=1, keepdims=True)
        return np.column_stack([self.group_sizes(params), shares]).ravel()

    def profile(self, params):
        shares, tables = self._joint_shares(params)
        cells = np.einsum("r,rgt,rgtc->tc", self.weights[self.group], shares, tables)
        margins = [
            cells[:, column == level].sum(axis=1) / cells.sum(axis=1)
            for column in self.inner[0].table.T
            for level in range(column.max() + 1)
        ]
        return np.concatenate([cells.sum(axis=1) / cells.sum(), *margins])

    def information(self, params):
        """For groups of two rows: over all pairs of cells, less the variance given the answers."""
        first, second = np.argsort(self.group, kind="stable").reshape(-1, 2).T

        def pairs(values):
            cells = np.stack([each.cells(values[~self.is_own]) for each in self.inner], axis=1)
            prior = self.group_prior(values)
            return np.einsum("ug,uga,ugb->uab", prior, cells[first], cells[second]).reshape(
                len(prior), -1
            )

        matches = self.inner[0].matches
        seen = (matches[first][:, :, None] & matches[second][:, None]).reshape(len(first), -1)
        return _information(pairs, params, seen, self.weights)

    def pair_scores(self, params, item):
        """For each group, the sum over its pairs of rows of E[e e' | answers] for a binary item."""
        joint, tables = self._with_answers(params), self._joint_shares(params)[1]
        column = self.inner[0].items.index(item)
        means = tables @ self.inner[0].table[:, column]
        residuals = np.nan_to_num(self.inner[0].answers[:, :, [column]] - means)
        given = (joint * residuals).sum(axis=2) / joint.sum(axis=2)
        products = ((self.members @ given) ** 2 - self.members @ given**2) / 2
        return (self.group_posterior(params) * products).sum(axis=1)


def _information(cells_of, params, matches, weights):
    cells, total = cells_of(params), 0
    scores = Oracle.derivative(cells_of, params) / cells[:, :, None]
    for own, of_cells, seen, weight in zip(scores, cells, matches, weights, strict=True):
        given = of_cells * seen / (of_cells @ seen)
        centred = own - given @ own
        total = total + weight * ((own.T * of_cells) @ own - (centred.T * given) @ centred)
    return total


class ChainsOracle(_Mixed):
    """A mixture of chains. With `stayers`, the last group class keeps its first class."""

    def __init__(self, data, levels, k, n_group_classes, names, stayers=False):
        super().__init__(data.groupby("id", sort=False).first(), n_group_classes, names)
        versions = (data.assign(group_class=g) for g in range(n_group_classes))
        self.inner = [PanelOracle(each, levels, k, self.inner_names) for each in versions]
        if stayers:
            self.inner[-1].keep_class()

    def _joints(self, params):
        """For each group class, its `PanelOracle.joints` times its probability."""
        prior = self.group_prior(params).T[:, :, None, None]
        inner = zip(self.inner, prior, strict=True)
        return [
            [joint * share for joint in each.joints(params[~self.is_own])] for each, share in inner
        ]

    def by_group_class(self, params):
        return np.column_stack([joints[-1].sum(axis=(1, 2)) for joints in self._joints(params)])

    def classes(self, params, after):
        """P(class), by id and wave, given the answers at so many waves `after(wave)`."""
        pairs, first = list(zip(self.inner, self._joints(params), strict=True)), self.inner[0]
        by_wave = [
            sum(j[after(wave)].sum(axis=2) @ np.eye(o.k)[o.paths[:, wave]] for o, j in pairs)
            for wave in range(first.n_waves)
        ]
        shares = np.stack(by_wave, axis=1).reshape(len(first.data), -1)
        index = pd.MultiIndex.from_frame(first.data[["id", "wave"]])
        return pd.DataFrame(shares / shares.sum(axis=1, keepdims=True), index)

    def average_moves(self, params):
        """In each group class, flattened."""
        found = []
        for each, joints in zip(self.inner, self._joints(params), strict=True):
            shares, dummies = self.weights @ joints[0][:, :, 0], np.eye(each.k)[each.paths]
            flows = np.einsum("p,pws,pwt->st", shares, dummies[:, :-1], dummies[:, 1:])
            found.append(flows / flows.sum(axis=1, keepdims=True))
        return np.ravel(found)

    def information(self, params):
        """Of each row given its past."""
        first = self.inner[0]

        def cells(values):
            total = 0
            for each, joints in zip(self.inner, self._joints(values), strict=True):
                before = np.stack([joint.sum(axis=(1, 2)) for joint in joints[:-1]], axis=1)
                total = total + before.reshape(-1, 1) * each.cells(values[~self.is_own])
            return (total / total.sum(axis=1, keepdims=True))[first.is_present]

        rows = first.is_present
        return _information(cells, params, first.matches[rows], first.row_weights[rows])


def schools(n=150, size=6, seed=0, missing=0.0, sizes_vary=True, items=LEVELS):
    """Rows in a random order: the `items`, the groups' w and count, the rows' x, and the truth."""
    rng = np.random.default_rng(seed)
    w, count = rng.integers(0, 3, n) * 0.5, rng.integers(1, 4, n)
    kind = 1 * (rng.logistic(size=n) < w - 1)
    group = np.repeat(np.arange(n), rng.integers(1, 2 * size, n) if sizes_vary else size)
    x = rng.integers(0, 2, len(group))
    truth = 1 * (rng.logistic(size=len(group)) < 3 * kind[group] - 2 + 0.6 * x)
    data = pd.DataFrame({y: rng.binomial(k - 1, 0.2 + 0.6 * truth) for y, k in items.items()})
    data = data.mask(rng.random(data.shape) < missing).astype(float)
    data = data.assign(id=group + 101, x=x, w=w[group], count=count[group], truth=truth)
    data = data.assign(kind=kind[group]).dropna(subset=list(items), how="all")
    return data.sample(frac=1, random_state=seed)


def group_oracle_of(model, data, extra=(), n_quad=1):
    """The oracle for `model`, with the parameters `extra` added."""
    levels = {item: int(data[item].max()) + 1 for item in model.endog_names}
    arguments = data, levels, model.k_classes, model.group_classes or 1, [*model.exog_names, *extra]
    if model.transitions is None:
        return NestedOracle(*arguments, n_quad)
    return ChainsOracle(*arguments, model.stayers)
