"""A Markov chain of classes: the latent transition model.

    P(unit) = sum over z_1..z_n of  P(z_1 | x) x product of A(z_r-1, z_r | x_r) f(y_r | z_r)

The forward pass has p_r = P(z_r | earlier rows) and h_r = P(z_r | those and row r). It is scaled at
every wave, so that a long unit cannot underflow. The backward pass turns h into the posterior.

A *state* is a class. Only for the test of the class two waves back is it a pair: that earlier
class, or none, and the class. Each value g that a unit's rows share has its own pass, and a group
class its own transitions. Arrays have the axes (states, g, batch, cells).
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array, Precision, distinct, normalize, sum_by
from .._base.class_layout import ClassLayout
from .._base.patterns import Patterns
from .chain_scores import ForwardScores
from .grouped import ChunkCache, GroupedModel, GroupedRows, LogitFamily, Tally, distinct_rows, tally
from .interface import Posterior, drawn_from
from .waves import Waves

# The least density and the least probability of a step. In single precision they keep every product
# from being subnormal, which is slow; in double precision they only prevent a division by zero.
_LEAST_LOG_DENSITY = -30
_LEAST_STEP: dict[Precision, float] = {np.float32: 1e-10, np.float64: 1e-250}


class Histories(NamedTuple):
    """The distinct sequences of covariates."""

    design_rows: Array  # (histories, waves) as in `Chain`, with nothing remembered
    of_unit: Array  # (units,)
    examples: Array  # (histories,) a unit that has each


class Chain(GroupedRows):
    """Units whose class may change from each wave to the next."""

    def __init__(self, patterns: Patterns, layout: ClassLayout, node_weights: Array) -> None:
        super().__init__(patterns, layout, node_weights)
        observed = [each for each in layout.step_regressors if each >= 0]
        design, step_rows = distinct_rows(patterns.regressors[:, observed], self.groups.grid[:, 1:])
        # What a state remembers: nothing, or else each earlier class and then none.
        self.n_memories = 1 if len(observed) == len(layout.step_regressors) else self.n_classes + 1
        memories = np.eye(self.n_memories)[:, :-1]
        design = np.hstack(
            [np.repeat(design, len(memories), 0), np.tile(memories, (len(design), 1))]
        )
        self.logits.insert(1, LogitFamily(design, layout.steps))
        # (units, waves) the row of its logit that leads to each wave, for the first memory.
        self.design_rows = np.column_stack([self.first_row, step_rows * self.n_memories])
        self.waves = ChunkCache(self._waves_in)

    @property
    def footprint(self) -> int:
        varies = len(self.logits[1].design) > self.design_rows.shape[1]
        cells = self.groups.lengths.sum() if varies else len(self.logits[1].design)
        per_chain = int(cells) * self.n_classes**2 + len(self.logits[0].design)
        return per_chain * self.layout.n_group_classes

    def at(self, coefficients: Array) -> "ChainModel":
        return ChainModel(self, coefficients)

    def _waves_in(self, rows: slice) -> Waves:
        return Waves(self.groups, rows, self.chunk(rows), self.design_rows)

    @cached_property
    def histories(self) -> Histories:
        """The units that are alike in all their covariates."""
        first, history = distinct([*self.design_rows.T, self.group_row])
        rows = self.design_rows[first]
        rows[:, 1:] += self.n_memories - 1
        return Histories(rows, history, first)

    def step_tally(self, rows: Array, moves: Array) -> Tally:
        """For the counts `moves` (from, to, g, batch, n), in `rows` of the transitions' design."""
        if not self.has_group_classes:
            moves = moves.sum(axis=2, keepdims=True)
        by_copy = moves[:, :, : self.layout.n_chains].transpose(1, 2, 0, 3, 4)
        return tally(1, rows, by_copy.reshape(self.n_classes, -1, *moves.shape[3:]))

    # Pairs have the axes (state, next class, ...).

    def into_states(self, pairs: Array) -> Array:
        """The sum of the `pairs` that lead to each state: (states, ...)."""
        if self.n_memories == 1:
            return pairs.sum(axis=0)
        by_class = pairs.reshape(self.n_memories, -1, *pairs.shape[2:]).sum(axis=0)
        return np.concatenate([by_class, np.zeros_like(pairs[0])])

    def from_states(self, values: Array) -> Array:
        """For each pair, the `values` (states, ...) of the state that it leads to."""
        if self.n_memories == 1:
            return values[None]
        reached = values.reshape(self.n_memories, self.n_classes, *values.shape[1:])[:-1]
        return np.concatenate([reached] * self.n_memories)

    def by_state(self, values: Array) -> Array:
        """`values` (components, ...) for each state: (states, g or 1, ...)."""
        split = self.by_shared(values)
        return split if self.n_memories == 1 else np.concatenate([split] * self.n_memories)


class Forward(NamedTuple):
    """The result of a forward pass. Its probabilities are given g."""

    waves: Waves
    before: Array  # (states, g, batch, cells) p
    after: Array  # the same, h
    loglikes: Array  # (g, batch, n) log P(the row's answers | earlier rows)


class ChainModel(GroupedModel):
    """`Chain` at a batch of coefficients."""

    latent: Chain

    def starts(self, design_rows: Array, dtype: Precision = np.float64) -> Array:
        """P(state) at the first wave, shape (states, group classes, batch, n)."""
        shares = np.maximum(self.tables[0][..., design_rows], _LEAST_STEP[dtype]).astype(dtype)
        return np.concatenate([0 * shares] * (self.latent.n_memories - 1) + [shares])

    def steps(self, design_rows: Array, dtype: Precision = np.float64) -> Array:
        """A, shape (states, next class, group classes, batch, n)."""
        table = self._single if dtype == np.float32 else self._double
        by_memory = [table.take(design_rows + u, axis=4) for u in range(self.latent.n_memories)]
        return by_memory[0] if len(by_memory) == 1 else np.concatenate(by_memory)

    @cached_property
    def moves(self) -> Array:
        """P(next class | class), shape (from, to, group classes, batch, rows of its design)."""
        table, k = self.tables[1], self.latent.n_classes
        moves = table.reshape(k, -1, k, *table.shape[2:]).transpose(2, 0, 1, 3, 4)
        if not self.latent.layout.has_stayers:
            return moves
        staying = np.broadcast_to(np.eye(k)[:, :, None, None, None], moves[:, :, :1].shape)
        return np.concatenate([moves, staying], axis=2)

    @cached_property
    def _double(self) -> Array:
        return np.maximum(self.moves, _LEAST_STEP[np.float64])

    @cached_property
    def _single(self) -> Array:
        return np.maximum(self._double, _LEAST_STEP[np.float32]).astype(np.float32)

    def _is_one_matrix(self, design_rows: Array) -> bool:
        """Whether all units take the same step. It is then a matrix product, thrice as fast."""
        return len(design_rows) == 1 and self.latent.n_memories == 1

    def forward(self, rows: slice, log_density: Array) -> Forward:
        """p_r+1 = h_r A, and h_r is proportional to p_r f_r."""
        latent, waves, dtype = self.latent, self.latent.waves(rows), log_density.dtype.type
        logs = latent.by_state(latent.restricted(rows, log_density))
        largest = logs.max(axis=0)
        logs = logs - largest
        if dtype == np.float32:
            np.maximum(logs, np.full(logs.shape[3], _LEAST_LOG_DENSITY, dtype), out=logs)
        after = waves.to_cells(np.exp(logs, out=logs), 1)
        if after.shape[1] < latent.n_shared:
            after = after.repeat(latent.n_shared, axis=1)
        before, totals = np.empty_like(after), np.empty_like(after[0])
        for wave, (cells, design_rows) in enumerate(
            zip(waves.cells, waves.design_rows, strict=True)
        ):
            now, expected = after[..., cells], before[..., cells]
            if not wave:
                expected[...] = self.starts(design_rows, dtype)
            else:
                earlier = after[..., waves.cells[wave - 1]][..., : waves.sizes[wave]]
                steps = self.steps(design_rows, dtype)
                if self._is_one_matrix(design_rows):
                    np.matmul(
                        _as_matrices(steps[..., 0]).swapaxes(2, 3),
                        _stacked(earlier),
                        out=_stacked(expected),
                    )
                else:
                    expected[...] = latent.into_states(earlier[:, None] * steps)
            now *= expected
            now /= np.add.reduce(now, out=totals[..., cells])
        if latent.n_memories > 1:  # a state that remembers nothing can be reached only at first
            np.maximum(before, _LEAST_STEP[np.float64], out=before)
        return Forward(waves, before, after, waves.to_rows(np.log(totals)) + largest)

    def of_shared(self, forward: Forward) -> tuple[Array, Array]:
        """P(g | the unit's answers), shape (g, batch, units); and the rows' log-likelihoods."""
        chunk = forward.waves.chunk
        if self.latent.n_shared == 1:
            return np.ones((1, 1, len(chunk.first_rows))), forward.loglikes[0]
        joint = np.add.reduceat(forward.loglikes, chunk.first_rows, axis=2, dtype=float)
        joint += self.log_shared_prior(chunk.units)
        return joint, self.latent.in_rows(chunk, normalize(joint))

    def shared_posterior(self, rows: slice, log_density: Array) -> Array:
        return self.of_shared(self.forward(rows, log_density))[0]

    def backward(self, forward: Forward, mass: Array) -> list[Tally]:
        """Turn `forward.after` into the posterior times `mass` (g, batch, units), in place.

        P(z_r = s, z_r+1 = t | all) = h_rs A_st P(z_r+1 = t | all) / p_r+1,t
        """
        latent, (waves, before, posterior, _) = self.latent, forward
        dtype, tallies = posterior.dtype.type, latent.group_tallies(waves.chunk.units, mass)
        mass = mass[..., waves.order].astype(dtype)
        if dtype == np.float32:
            mass[mass < _LEAST_STEP[dtype] * mass.max()] = 0
        for wave in reversed(range(len(waves))):
            now, n = posterior[..., waves.cells[wave]], waves.going_on(wave)
            now[..., n:] *= mass[..., n : waves.sizes[wave]]
            if not n:
                continue
            later, design_rows = waves.cells[wave + 1], waves.design_rows[wave + 1]
            ratio, steps = (
                posterior[..., later] / before[..., later],
                self.steps(design_rows, dtype),
            )
            if self._is_one_matrix(design_rows):
                matrices, filtered = _as_matrices(steps[..., 0]), _stacked(now[..., :n])
                moves = (filtered @ _stacked(ratio).swapaxes(2, 3)) * matrices
                tallies.append(
                    latent.step_tally(design_rows, moves.transpose(2, 3, 0, 1)[..., None])
                )
                filtered *= matrices @ _stacked(ratio)
            else:
                pairs = now[:, None, ..., :n] * steps * latent.from_states(ratio)
                now[..., :n] = pairs.sum(axis=1)
                for memory, moves in enumerate(np.split(pairs, latent.n_memories)):
                    tallies.append(latent.step_tally(design_rows + memory, moves))
        first = posterior[-latent.n_classes :, ..., waves.cells[0]]
        return [latent.first_tally(waves.design_rows[0], first), *tallies]

    def posterior(self, rows: slice, log_density: Array, weights: Array) -> Posterior:
        forward = self.forward(rows, log_density)
        shared, loglikes = self.of_shared(forward)
        tallies = self.backward(forward, shared * forward.waves.chunk.unit_weights(weights))
        return Posterior(
            forward.waves.to_rows(self.latent.as_seen(forward.after)), loglikes, tallies
        )

    # Before the answers

    @cached_property
    def by_history(self) -> Array:
        """P(class | group class), shape (classes, group classes, batch, histories, waves)."""
        design_rows = self.latent.histories.design_rows.T
        shares = [self.tables[0][..., design_rows[0]]]
        for rows in design_rows[1:]:
            shares.append((self.moves[..., rows] * shares[-1][:, None]).sum(axis=0))
        return np.stack(shares, axis=4)

    def history_weights(self, weights: Array | None = None) -> Array:
        """The units' shares, shape (group classes, 1 or batch, histories)."""
        latent, (_, of_unit, examples) = self.latent, self.latent.histories
        shares = sum_by(of_unit, len(examples), latent.unit_weights(weights).T).T[None]
        return shares * self.shared_prior(examples) if latent.has_group_classes else shares

    def by_wave(self, weights: Array | None = None) -> Array:
        mass = self.history_weights(weights)[..., None]
        return (self.by_history * mass).sum(axis=(1, 3)).swapaxes(1, 2)

    def traits(self) -> Array:
        moves = self.moves[:, :, :, 0].mean(axis=3)
        return moves.reshape(-1, moves.shape[2]).T

    def jointly_of_rows(self) -> Array:
        groups = self.latent.groups
        shares = self.by_history[..., self.latent.histories.of_unit[groups.unit], groups.position]
        return shares * self.shared_prior(groups.unit)

    # Given the answers

    def joint_filter(self, forward: Forward) -> tuple[Array, Array]:
        """P(state and g) before and after each row's answers: shape (states, g, batch, n)."""
        waves = forward.waves
        before, after = self.shared_filter(waves.chunk, forward.loglikes)
        return waves.to_rows(forward.before) * before, waves.to_rows(forward.after) * after

    def filtered(self, rows: slice, log_density: Array) -> tuple[Array, Array]:
        before, after = self.joint_filter(self.forward(rows, log_density))
        return self.latent.as_seen(before), self.latent.as_seen(after)

    def likeliest(self, rows: slice, log_density: Array) -> Array:
        """By Viterbi's algorithm. It is the likeliest pair of a path and a value of g."""
        latent, waves = self.latent, self.latent.waves(rows)
        logs = latent.by_state(latent.restricted(rows, log_density))[:, :, 0]
        best = waves.to_cells(logs, 0) + np.zeros((latent.n_shared, 1))  # (classes, g, cells)
        came_from, prior = [], self.log_shared_prior(waves.chunk.units.start + waves.order)
        best[..., waves.cells[0]] += (np.log(self.starts(waves.design_rows[0])) + prior)[:, :, 0]
        for wave in range(1, len(waves)):
            earlier = best[..., waves.cells[wave - 1]][..., : waves.sizes[wave]]
            pairs = earlier[:, None] + np.log(self.steps(waves.design_rows[wave])[:, :, :, 0])
            came_from.append(pairs.argmax(axis=0))
            best[..., waves.cells[wave]] += pairs.max(axis=0)
        path, (state, node) = (
            np.zeros(best.shape[2], np.intp),
            np.zeros((2, waves.sizes[0]), np.intp),
        )
        for wave in reversed(range(len(waves))):
            n, size = waves.going_on(wave), waves.sizes[wave]
            if n:
                state[:n] = came_from[wave][state[:n], node[:n], np.arange(n)]
            if size > n:
                ending = best[..., waves.cells[wave]][..., n:].reshape(-1, size - n)
                state[n:size], node[n:size] = np.divmod(ending.argmax(axis=0), best.shape[1])
            path[waves.cells[wave]] = state[:size]
        return waves.to_rows(path)

    def deviations(
        self, rows: slice, log_density: Array, scores: Array, own: Array
    ) -> Iterator[Array]:
        return ForwardScores(self, rows, log_density, scores, own).deviations()

    def unit_scores(self, rows: slice, log_density: Array) -> Array:
        own = np.arange(self.coefficients.size)
        none = np.zeros((len(log_density), len(own), log_density.shape[2]))
        return ForwardScores(self, rows, log_density, none, own).unit_scores()

    def past_scores(self, rows: slice, log_density: Array, scores: Array, own: Array) -> Array:
        return ForwardScores(self, rows, log_density, scores, own).past_scores()

    def draw_states(self, rng: np.random.Generator) -> tuple[Array, Array]:
        latent, groups, shared = self.latent, self.latent.groups, self.draw_shared(rng)
        design_rows = latent.histories.design_rows[latent.histories.of_unit]
        paths, group = np.zeros(groups.grid.shape, np.intp), shared * latent.has_group_classes
        paths[:, 0] = drawn_from(self.tables[0][:, group, 0, design_rows[:, 0]], rng)
        for wave in range(1, groups.lengths.max()):
            shares = self.moves[paths[:, wave - 1], :, group, 0, design_rows[:, wave]]
            paths[:, wave] = drawn_from(shares.T, rng)
        return paths[groups.unit, groups.position], shared


def _stacked(values: Array) -> Array:
    """A view of `values` (states, g, batch, n) as matrices: (g, batch, states, n)."""
    return values.transpose(1, 2, 0, 3)


def _as_matrices(steps: Array) -> Array:
    """`steps` (states, next class, g, batch) as (g, batch, states, next class)."""
    return np.ascontiguousarray(steps.transpose(2, 3, 0, 1))
