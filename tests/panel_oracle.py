"""A brute-force model over time, which sums over every path of classes.

It shares no code with the package. The items come from `Oracle`, and the rest from the names of
the parameters.
"""

import re
from itertools import product

import numpy as np
import pandas as pd
from oracle import Oracle

_MOVE = re.compile(r"transition\[(\d)\](?::lag\(latent\)\[(\d)\])?(?::(.+))?")
_TWO_BACK = re.compile(r"lag\(latent, 2\)\[(\d)\]")


def _plain(name):
    return re.sub(r"C\((\w+)\)", r"\1", re.sub(r"lag\((\w+)\)(?:\[T\.(\d)\])?", r"lag\1\2", name))


def _on_grid(data, levels, weights, is_chain):
    """A row for every id and wave, with the covariates carried, and the items' lags."""
    ids, waves = data["id"].unique(), sorted(data["wave"].unique())
    grid = data.set_index(["id", "wave"]).reindex(pd.MultiIndex.from_product([ids, waves]))
    others = grid.columns.difference([*levels, "known"])
    grid[others] = grid[others].groupby(level=0).ffill().groupby(level=0).bfill()
    for item, n_levels in levels.items():
        answered = data[item].notna()
        for level in range(1, n_levels):
            share = np.average(data[item][answered] == level, weights=weights[answered])
            rows = grid if is_chain else grid.dropna(subset=list(levels), how="all")
            earlier = rows[item].groupby(level=0).shift().reindex(grid.index)
            suffix = str(level) * (n_levels > 2)
            grid[f"lag{item}{suffix}"] = ((earlier == level) - share) * earlier.notna()
    return grid.rename_axis(["id", "wave"]).reset_index(), len(waves)


class PanelOracle(Oracle):
    """`data` has id, wave, items coded 0, 1, ..., numeric covariates, and any count and known."""

    def __init__(self, data, levels, k, names, is_chain=True, n_quad=1):
        weights = data.get("count", 1 + 0 * data["wave"])
        grid, self.n_waves = _on_grid(data, levels, weights, is_chain)
        self.of_moves = np.array([name.startswith("transition") for name in names])
        own = [_plain(name) for name in np.array(names)[~self.of_moves]]
        super().__init__(grid, levels, k, own, n_quad=n_quad, known=grid.get("known"))
        self.names, self.k = list(names), k
        self.row_weights = grid.get("count", 1 + 0 * grid["wave"]).to_numpy(float)
        self.weights = self.row_weights[:: self.n_waves]
        self.is_present = grid[list(levels)].notna().any(axis=1).to_numpy()
        self.paths = np.array(list(product(range(k), repeat=self.n_waves)))
        self.is_chain = True
        if not is_chain:
            self.keep_class()

    def keep_class(self):
        self.is_chain, self.paths = False, self.paths[np.ptp(self.paths, axis=1) == 0]

    def _by_wave(self, values):
        return values.reshape(-1, self.n_waves, *values.shape[1:])

    def _first_and_tables(self, params):
        """P(first class), (groups, classes); the tables (groups, waves, classes, nodes, cells)."""
        membership, eta = np.zeros((len(self.data), self.k)), 0
        for value, term in zip(np.asarray(params)[~self.of_moves], self.terms, strict=True):
            is_membership, row, joint, node, cell = term
            if is_membership:
                membership = membership + value * np.outer(row, joint)
            else:
                eta = eta + value * np.einsum("n,t,q,r->ntqr", row, joint, node, cell)
        return softmax(self._by_wave(membership)[:, 0]), self._by_wave(softmax(eta))

    def moves(self, params):
        """Shape (groups, waves, the class two back or none, from, to)."""
        logits = np.zeros((len(self.data), self.k + 1, self.k, self.k), np.asarray(params).dtype)
        for name, value in zip(self.names, params, strict=True):
            if not (match := _MOVE.fullmatch(name)):
                continue
            destination, origin, rest = match.groups()
            effect = np.full((len(self.data), self.k + 1), value)
            if two_back := _TWO_BACK.fullmatch(rest or ""):
                effect *= np.append((np.arange(self.k) == int(two_back[1])) - 1 / self.k, 0)
            elif rest:
                effect *= self._term(_plain(rest))[1][:, None]
            origins = range(self.k) if origin is None else [int(origin)]
            logits[:, :, origins, int(destination)] += effect[:, :, None]
        return self._by_wave(softmax(logits))

    def prior(self, params):
        """Each path's probability, (groups, paths)."""
        paths, moves = self.paths, self.moves(params)
        shares = self._first_and_tables(params)[0][:, paths[:, 0]]
        for wave in range(1, self.n_waves * self.is_chain):
            two_back = paths[:, wave - 2] if wave > 1 else self.k
            shares = shares * moves[:, wave, two_back, paths[:, wave - 1], paths[:, wave]]
        return shares

    def joints(self, params):
        """P(path, node and the answers before each wave, and then all): (groups, paths, nodes)."""
        tables = self._first_and_tables(params)[1]
        answers = (tables * self._by_wave(self.matches)[:, :, None, None]).sum(axis=4)
        answers = answers * self._by_wave(self.possible)[..., None]
        joints = [self.prior(params)[:, :, None] * self.node_weights]
        for wave in range(self.n_waves):
            joints.append(joints[-1] * answers[:, wave, self.paths[:, wave]])
        return joints

    def loglikeobs(self, params):
        return np.log(self.joints(params)[-1].sum(axis=(1, 2)))

    def _classes(self, joint, wave):
        shares = joint.sum(axis=2) @ np.eye(self.k)[self.paths[:, wave]]
        return shares / shares.sum(axis=1, keepdims=True)

    def _likeliest(self, joint, is_present):
        """One group's likeliest path, with the waves after its last row summed out."""
        beginnings = self.paths[:, : np.flatnonzero(is_present)[-1] + 1]
        is_alike = (beginnings[:, None] == beginnings).all(axis=2)
        return self.paths[(is_alike @ joint).max(axis=1).argmax()]

    def predictions(self, params):
        """What `predict` gives, for each `which`, by id and wave."""
        joints, waves = self.joints(params), range(self.n_waves)
        best = np.array(list(map(self._likeliest, joints[-1], self._by_wave(self.is_present))))
        found = {
            "posterior": [self._classes(joints[-1], wave) for wave in waves],
            "filtered": [self._classes(joints[wave + 1], wave) for wave in waves],
            "prior": [self._classes(joints[0], wave) for wave in waves],
            "path": best.T[:, :, None],
        }
        index = pd.MultiIndex.from_frame(self.data[["id", "wave"]])
        return {
            which: pd.DataFrame(np.stack(list(each), axis=1).reshape(len(index), -1), index)
            for which, each in found.items()
        }

    def sizes(self, params):
        """Shape (waves, classes)."""
        shares = self.weights @ self.prior(params) / self.weights.sum()
        return np.einsum("p,pwt->wt", shares, np.eye(self.k)[self.paths])

    def average_moves(self, params):
        """P(next class | class) over all groups and steps, flattened."""
        shares, dummies = self.weights @ self.prior(params), np.eye(self.k)[self.paths]
        flows = np.einsum("p,pws,pwt->st", shares, dummies[:, :-1], dummies[:, 1:])
        return (flows / flows.sum(axis=1, keepdims=True)).ravel()

    def cells(self, params):
        """Each row's probabilities of all cells given its group's earlier rows, (rows, cells)."""
        joints, tables = self.joints(params), self._first_and_tables(params)[1]
        cells = [
            np.einsum("gpq,gpqr->gr", joints[wave], tables[:, wave, self.paths[:, wave]])
            for wave in range(self.n_waves)
        ]
        cells = np.stack(cells, axis=1).reshape(len(self.data), -1)
        return cells / cells.sum(axis=1, keepdims=True)

    def information(self, params):
        """As for independent rows, but each given its past."""
        cells, total = self.cells(params), 0
        scores = self.derivative(self.cells, params) / cells[:, :, None]
        for row in np.flatnonzero(self.is_present):
            given = cells[row] * self.matches[row] / (cells[row] @ self.matches[row])
            centred = scores[row] - given @ scores[row]
            complete = (scores[row].T * cells[row]) @ scores[row]
            total = total + self.row_weights[row] * (complete - (centred.T * given) @ centred)
        return total


def softmax(logits):
    shares = np.exp(logits)
    return shares / shares.sum(axis=-1, keepdims=True)


LEVELS = {"a": 2, "b": 3, "c": 2}


def panel(n=150, seed=0, k=2, n_waves=3, missing=0.0, absent=0.1, staying=0.7):
    """Long data in a random order: the items `LEVELS`, a lasting covariate g and a varying x."""
    rng, waves = np.random.default_rng(seed), []
    member, g, count = rng.integers(k, size=n), rng.integers(2, size=n), rng.integers(1, 4, n)
    for wave in range(1, n_waves + 1):
        rows = {"id": np.arange(n) + 101, "wave": wave, "g": g, "count": count, "truth": member}
        for number, (item, n_levels) in enumerate(LEVELS.items()):
            is_high = member > 0 if number or k == 2 else member > 1
            rows[item] = rng.binomial(n_levels - 1, 0.2 + 0.6 * is_high).astype(float)
        waves.append(pd.DataFrame(rows).assign(x=rng.integers(0, 3, n) * 0.5 + 1))
        member = np.where(rng.random(n) < staying, member, rng.integers(k, size=n))
    data, items = pd.concat(waves, ignore_index=True), list(LEVELS)
    data[items] = data[items].mask(rng.random((len(data), len(items))) < missing)
    return data.dropna(subset=items, how="all").sample(frac=1 - absent, random_state=seed)


def oracle_of(model, data, extra=(), n_quad=1):
    """The oracle for `model`, with the parameters `extra` added."""
    names, is_chain = [*model.exog_names, *extra], model.transitions is not False
    levels = {item: int(data[item].max()) + 1 for item in model.endog_names}
    return PanelOracle(data, levels, model.k_classes, names, is_chain, n_quad)
