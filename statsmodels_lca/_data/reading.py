"""Reading data for the first time, when the items and covariates are learnt."""

from collections.abc import Callable, Collection, Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from patsy import INTERCEPT, EvalEnvironment, EvalFactor, Term

from .._base.argument_types import Table
from .._base.arrays import Array
from .._base.notes import Note, map_or_refuse_all, one_of, suggestion
from .._base.patterns import Patterns
from .._specification.arguments import Arguments
from .._specification.covariates import Covariate, Covariates
from .._specification.formula import Factor, FormulaError, canonical, quoted, spell, syntax_tree
from .._specification.group_classes import GroupClasses
from .._specification.grouping import Grouping
from .._specification.items import Item
from .._specification.kinds import TRAITS
from .._specification.known import KnownClass
from .._specification.transitions import Predictor
from . import sample as samples
from . import suspicions
from .answers import Answers
from .count_columns import forgotten_count_notes
from .covariates import describe_both
from .design import Design, factors_of, finite, further_terms, right_side_terms
from .expression_notes import expression_notes
from .expressions import Expression, Scope
from .group_classes import request_of
from .groups import GroupColumns, check_constant, named_column, transitions_of
from .item_types import types_of
from .known_classes import KnownColumn
from .nested import check_sizes, nested_patterns
from .numbers import Numbers
from .odd_rows import odd_row_notes
from .panel import Panel
from .panel_covariates import describe_panel, factors_in, grouping_of, terms_of_time, to_be_read
from .reader import Reader, numeric
from .rows import Rows
from .sample import Column, Sample, SampleGroups, Selection
from .survey_weights import survey_weight_notes
from .tables import as_frame, column, has_index, named_columns
from .weights import read_weights


@dataclass(frozen=True)
class Reading:
    """Everything that the data decide."""

    items: tuple[Item, ...]
    covariates: Covariates
    sample: Sample
    reader: Reader
    notes: list[Note]
    known: KnownClass | None
    grouping: Grouping | None = None
    transitions: tuple[Predictor, ...] = ()
    group_classes: GroupClasses | None = None


@dataclass(frozen=True)
class _Membership:
    """The design of every row; by default an intercept alone."""

    matrix: Array | None = None  # (rows, k)
    names: list[str] = field(default_factory=lambda: ["Intercept"])
    terms: list[Covariate] = field(default_factory=list)
    sources: dict[Hashable, pd.Series] = field(default_factory=dict)  # the columns behind it
    notes: list[Note] = field(default_factory=list)
    n_further: int = 0  # the last columns, which do not predict class membership


class _Compressed(NamedTuple):
    """The used rows as patterns, with their covariates."""

    covariates: Covariates
    patterns: Patterns
    pattern: Array  # (used rows,)
    design: Array  # (covariate patterns, columns)
    grouping: Grouping | None = None
    groups: SampleGroups | None = None


class _Named(NamedTuple):
    """An item's column."""

    label: Hashable
    name: str
    values: pd.Series
    as_scale: Callable[[], pd.Series] | None = None  # its values if ordinal, should those differ


class _Source:
    """The steps that formulas and arrays share."""

    def __init__(self, rows: Rows, arguments: Arguments) -> None:
        self.rows, self.item_types = rows, arguments.item_types
        policy = one_of(arguments.missing, "missing", ("fiml", "drop", "raise"))
        self.selection = Selection(len(rows.index), policy)
        self.frequencies, self._beyond = read_weights(rows, arguments.freq_weights, "freq_weights")
        self.sample_weights, _ = read_weights(rows, arguments.sample_weights, "sample_weights")
        for weights in (self.frequencies, self.sample_weights):
            if weights is not None:
                self.selection.drop(weights == 0, "of weight zero")
        given = arguments.known_class
        self.known = None if given is None else KnownColumn(rows, given)
        transitions = transitions_of(arguments)
        self.group_classes, self.group, self.waves = request_of(arguments, transitions), None, None
        if arguments.groups is not None:
            self.group = named_column(rows, arguments.groups, "groups", "group")
            if transitions is not None:
                self.waves = GroupColumns(rows, self.group, arguments, transitions)
        self.named: set[frozenset[str]] = set()  # the terms that a formula asks for

    def typed(self, columns: Sequence[_Named]) -> list[Column]:
        """The items' `columns`, each read as its type. It applies the policy for missing ones."""
        types = types_of(self.item_types, [c.label for c in columns], [c.name for c in columns])

        def read(number: int) -> Column:
            (label, name, values, as_scale), kind = columns[number], types[number]
            if kind == "ordinal" and as_scale is not None:
                values = as_scale()
            if TRAITS[kind].has_levels:
                return Answers(label, name, values, kind)
            return Numbers(label, name, kind, values)

        answers = map_or_refuse_all(read, range(len(columns)))
        self.selection.drop_unanswered(answers, self.known.is_known if self.known else None)
        self._answered = self.selection.kept
        return answers

    def _as_rows(
        self, membership: _Membership, design: Array | None, rows: Patterns
    ) -> _Compressed:
        """`rows` without a time, which have no covariates yet."""
        table, _, covariate_pattern = samples.distinct_covariate_patterns(design, len(rows))
        shares = np.bincount(covariate_pattern, rows.weights)
        k = len(membership.names) - membership.n_further
        covariates = describe_both(table, shares, membership.names, membership.terms, k)
        of_classes, regressors = covariates.transform(table)
        rows = replace(
            rows, covariate_pattern=covariate_pattern, membership=of_classes, regressors=regressors
        )
        if self.group is None:
            return _Compressed(covariates, *rows.compress(), table)
        patterns, pattern, groups = nested_patterns(rows, self.group, self.selection.kept)
        self._check_weights(groups.group, groups.labels)
        check_sizes(groups, int((~self.selection.kept).sum()))
        grouping = Grouping(self.group.name, None, (), None, len(membership.names))
        return _Compressed(covariates, patterns, pattern, table, grouping, groups)

    def _check_weights(self, group: Array, labels: pd.Index) -> None:
        """Refuse weights that vary within the used rows' `group`."""
        given = {"freq_weights": self.frequencies, "sample_weights": self.sample_weights}
        used = {name: each[self.selection.kept] for name, each in given.items() if each is not None}
        check_constant(group, labels, used)

    def _as_panel(
        self,
        membership: _Membership,
        design: Array | None,
        rows: Patterns,
        items: Sequence[Item],
        reader: Reader,
    ) -> _Compressed:
        """The same for rows at waves. It adds its notes to those of `membership`."""
        columns, kept = self.waves, self.selection.kept
        assert columns is not None
        places, notes = columns.places(kept, self._answered)
        self._check_weights(places.group[kept], places.labels)
        if rows.known is not None and not columns.is_chain:
            verified, classes = places.group[kept][rows.known >= 0], rows.known[rows.known >= 0]
            check_constant(verified, places.labels, {"known_class": classes})
        grouping = grouping_of(columns, places, kept, len(membership.names), self.named)
        matrix = np.ones((len(rows), 1)) if design is None else design
        panel = Panel(places, kept, grouping, matrix, reader.design, membership.sources)
        read = membership.names, membership.terms, len(membership.names) - membership.n_further
        covariates, grouping, of_covariates = describe_panel(
            panel, columns, read, items, (rows.codes, rows.values), rows.weights
        )
        membership.notes.extend(notes + of_covariates)
        answers = rows.codes, rows.values, rows.known
        patterns, pattern, table = panel.patterns(covariates, grouping, answers, rows.weights)
        groups = SampleGroups(panel.group, panel.wave, places.labels)
        return _Compressed(covariates, patterns, pattern, table, grouping, groups)

    def _scaled(self, counts: Array) -> Array | None:
        """The used rows' survey weights, with a mean of one over the respondents."""
        if self.sample_weights is None:
            return None
        kept = self.selection.kept
        if self.group is not None:
            group = pd.factorize(self.group[kept], use_na_sentinel=False)[0]
            counts = counts / np.bincount(group)[group]
        return self.sample_weights[kept] / np.average(self.sample_weights[kept], weights=counts)

    def finish(self, answers: list[Column], membership: _Membership, reader: Reader) -> Reading:
        """Encode and compress the rows that are kept."""
        self.selection.enforce_policy()
        kept, design = self.selection.kept, membership.matrix
        if design is not None:
            design = finite(design[kept], membership.names)
        frequencies = None if self.frequencies is None else self.frequencies[kept]
        items, codes, values, notes = samples.encode(answers, kept, frequencies)
        counts = np.ones(codes.shape[1]) if frequencies is None else frequencies
        sample_weights = self._scaled(counts)
        weights = counts if sample_weights is None else counts * sample_weights
        known, classes = None, None
        if self.known is not None:
            _check_own_column(self.known.name, [*(a.label for a in answers), *membership.sources])
            known, classes, of_known = self.known.finish(kept)
            notes += of_known
        none = np.zeros(len(weights), np.intp)
        rows = Patterns(codes, none, weights, np.ones((1, 1)), np.ones((1, 1)), classes, values)
        if self.waves is None:
            compressed = self._as_rows(membership, design, rows)
        else:
            compressed = self._as_panel(membership, design, rows, items, reader)
        patterns, pattern = compressed.patterns, compressed.pattern
        numbers = {n: a.values[kept] for n, a in enumerate(answers) if isinstance(a, Numbers)}
        for number in (n for n in numbers if n not in reader.expressions):
            notes += suspicions.column_notes(
                items[number].label, pd.Series(numbers[number]), "item"
            )
        notes += odd_row_notes(items, codes, numbers, counts, self.rows.index[kept])
        notes += suspicions.dummy_notes(items, patterns.codes, patterns.weights)
        unused = None
        if self.frequencies is not None:
            if self.sample_weights is None and self.group is None:  # else they are told apart
                notes += survey_weight_notes(items, patterns, pattern, counts)
            unused = np.append(self.frequencies[~kept], self._beyond)
        elif self.sample_weights is None and self.group is None:
            given = {item.label: numbers.get(n, codes[n]) for n, item in enumerate(items)}
            notes += forgotten_count_notes(
                self.rows, kept, given, patterns.covariate_pattern[pattern]
            )
        columns = {
            label: source[kept].reset_index(drop=True)
            for label, source in membership.sources.items()
        }
        sample = Sample(
            patterns,
            compressed.design,
            self.rows,
            kept,
            pattern,
            frequencies,
            sample_weights,
            columns,
            unused,
            compressed.groups,
        )
        reader = replace(reader, complete_rows=self.selection.policy == "drop")
        all_notes = self.selection.notes() + notes + membership.notes
        predictors = () if self.waves is None else tuple(self.waves.predictors)
        return Reading(
            items,
            compressed.covariates,
            sample,
            reader,
            all_notes,
            known,
            compressed.grouping,
            predictors,
            self._described_group_classes(compressed),
        )

    def _described_group_classes(self, compressed: _Compressed) -> GroupClasses | None:
        if self.group_classes is None or compressed.groups is None:
            return None
        design = compressed.design[compressed.patterns.covariate_pattern[compressed.pattern]]
        predictors = () if self.waves is None else self.waves.all_predictors
        return self.group_classes.described(
            compressed.covariates, design, compressed.groups, predictors
        )


def _check_own_column(name: Hashable | None, used: Collection[Hashable]) -> None:
    if isinstance(name, str) and name in used:
        raise ValueError(
            f"{name!r} is the known class, and also an item or a covariate. Leave it out of those, "
            "or rename it if it is another column."
        )


def _plain_label(label: Hashable) -> Hashable:
    return label.item() if isinstance(label, np.generic) else label


def read_arrays(endog: Table, exog: Table | None, arguments: Arguments) -> Reading:
    """Read the items `endog` and the design `exog`."""
    if arguments.covariates is not None:
        raise ValueError(
            "covariates= names columns of a table, so it needs a model made from a formula, as in "
            "LatentClassLL.from_formula('y1 + y2 + y3 + y1:x', data, covariates='x')."
        )
    reserved, rows = arguments.reserved, Rows.of(endog, "endog")
    frame = rows.frame
    if not frame.shape[1]:
        raise ValueError("The data are empty: endog has no columns, so there are no items.")
    # Every column is an item, so no name can mean a column of weights or clusters.
    source = _Source(replace(rows, live_table=None), arguments)

    if arguments.group_formula is not None or (source.waves and to_be_read(source.waves, [])):
        raise ValueError(
            "Covariates in transitions= or group_formula= need a model made from a formula."
        )

    def answers_of(label: Hashable) -> _Named:
        return _Named(label, spell(label, reserved), column(frame, label, "item"))

    answers = source.typed(map_or_refuse_all(answers_of, map(_plain_label, frame.columns)))
    if exog is None:
        return source.finish(answers, _Membership(), Reader(None, {}, None))
    membership = _read_exog(exog, source, reserved)
    return source.finish(answers, membership, Reader(None, {}, None, tuple(membership.sources)))


def _read_exog(exog: Table, source: _Source, reserved: Collection[str]) -> _Membership:
    table = as_frame(exog, "exog", "x")
    table = table.iloc[source.rows.aligned(table, has_index(exog), "exog").positions]
    matrix = numeric(table)
    is_named = isinstance(exog, pd.Series) or named_columns(exog, "exog") is not None
    if not is_named and (matrix[:, :1] == 1).all():  # statsmodels' names: const, x1, x2, ...
        table = table.set_axis(["const", *table.columns[:-1]][: table.shape[1]], axis=1)
    sources = {label: column(table, label, "covariate") for label in map(_plain_label, table)}
    names = [spell(label, reserved) for label in sources]
    terms = [Covariate(name, frozenset([canonical(name)]), (n,)) for n, name in enumerate(names)]
    source.selection.drop_uncovered(dict(zip(names, np.isnan(matrix).T, strict=True)))
    notes = [
        note
        for label, values in zip(sources, matrix[source.selection.kept].T, strict=True)
        for note in suspicions.column_notes(label, pd.Series(values), "covariate")
    ]
    return _Membership(matrix, names, terms, sources, notes)


def _label_of(factor: Factor, frame: pd.DataFrame) -> Hashable | None:
    """The column that `factor` names, or None if it is an expression."""
    for text in (factor.code, factor.text):
        if text in frame.columns:
            return text
    label = factor.code if factor.code.isidentifier() else quoted(syntax_tree(factor.code))
    if label is None or label in frame.columns:
        return label
    for other in frame.columns:  # Q("3") for the integer name 3
        if str(other) == label:
            return _plain_label(other)
    raise FormulaError(
        f"The item {label!r} is not a column of the data. "
        + suggestion(label, frame.columns, "columns"),
        factor.origin,
    )


def read_formula(
    formula: str,
    factors: Sequence[Factor],
    right: str,
    rows: Rows,
    env: EvalEnvironment,
    arguments: Arguments,
    left: Sequence[Sequence[Factor]],
) -> Reading:
    """Read the items `factors` and the right side `right` from `rows`. `left` has all terms."""
    reserved, scope, source = arguments.reserved, Scope(rows.frame), _Source(rows, arguments)
    columns: list[_Named] = []
    expressions: dict[int, Expression] = {}
    item_labels, notes = set(), list[Note]()

    def read_item(factor: Factor) -> None:
        label = _label_of(factor, scope.frame)
        if label is None:
            parsed = Expression.parse(EvalFactor(factor.code, factor.origin), rows, scope, env)
            expression, values = parsed.learn(scope, np.ones(len(scope.frame), bool), "item")
            expressions[len(columns)] = expression
            notes.extend(expression_notes(parsed, values, scope, "item", source.selection.kept))
            answers = values.as_answers(parsed.factor)
            as_scale = partial(values.as_scale, parsed.factor)
            columns.append(_Named(factor.code, factor.code, answers, as_scale))
        elif label not in item_labels:
            item_labels.add(label)
            columns.append(_Named(label, spell(label, reserved), scope.column(label, "item")))

    map_or_refuse_all(read_item, factors)
    answers = source.typed(columns)
    design, membership = None, _Membership()
    covariates = arguments.covariates
    terms = right_side_terms(right) if right.strip() != "1" else [INTERCEPT]
    if source.group_classes is not None:
        terms = source.group_classes.observed(terms)
    further = further_terms(covariates, terms)
    if source.group_classes is not None:
        present = set(map(factors_in, terms + further))
        further += [t for t in source.group_classes.terms if factors_in(t) not in present]
    if source.waves is not None:
        further += terms_of_time(left, source.waves.time.name)
        source.named, taken = set(map(factors_in, further)), set(map(factors_in, terms))
        further = [t for t in to_be_read(source.waves, further) if factors_in(t) not in taken]
    if terms != [INTERCEPT] or further:
        design, membership = _read_right_side(terms, further, source, scope, env, item_labels)
    membership.notes.extend(notes)
    for number, expression in expressions.items():
        blank = answers[number].missing()
        answered = source.selection.kept & (True if blank is None else ~blank)
        membership.notes.extend(suspicions.input_notes([expression], scope, answered, "column"))
    reader = Reader(formula, expressions, design, covariates=covariates)
    return source.finish(answers, membership, reader)


def _read_right_side(
    terms: list[Term],
    further: list[Term],
    source: _Source,
    scope: Scope,
    env: EvalEnvironment,
    item_labels: set[Hashable],
) -> tuple[Design, _Membership]:
    selection = source.selection
    parsed = map_or_refuse_all(
        lambda factor: Expression.parse(factor, source.rows, scope, env),
        factors_of(terms + further),
    )
    labels = list(dict.fromkeys(label for expression in parsed for label in expression.labels))
    _check_sides(labels, item_labels)
    required = dict.fromkeys(label for expression in parsed for label in expression.required)
    selection.drop_uncovered(scope.missing(required, "covariate"))
    check_finite_inputs(scope, list(required), selection.kept)
    learnt = map_or_refuse_all(lambda each: each.learn(scope, selection.kept, "covariate"), parsed)
    expressions = {expression.factor.code: expression for expression, _ in learnt}
    values = {expression.factor.code: evaluated for expression, evaluated in learnt}
    said = [expression_notes(*each, scope, "covariate", selection.kept) for each in learnt]
    selection.drop_uncovered({code: evaluated.missing for code, evaluated in values.items()})
    design, notes = Design.learn(terms, expressions, values, selection.kept, further)
    notes += suspicions.input_notes(expressions.values(), scope, selection.kept, "covariate")
    notes += [note for of_one in said for note in of_one]
    covariates = [
        Covariate(
            term.name(),
            frozenset(canonical(factor.name()) for factor in term.factors),
            tuple(range(where.start, where.stop)),
        )
        for term, where in design.info.term_slices.items()
        if term.factors
    ]
    columns = {label: scope.column(label, "covariate") for label in labels}
    sources = {label: values for label, values in columns.items() if values.ndim == 1}
    matrix = design.matrix(values, selection.kept)
    n_further = sum(len(term.columns) for term in covariates[len(covariates) - len(further) :])
    names = design.info.column_names
    return design, _Membership(matrix, names, covariates, sources, notes, n_further)


def check_finite_inputs(scope: Scope, labels: list[Hashable], rows: Array) -> None:
    """Refuse infinite values, by their column's name, before a transform spreads them."""
    columns = {label: scope.column(label, "covariate") for label in labels}
    floats = {
        label: values[rows].to_numpy(float, na_value=np.nan)
        for label, values in columns.items()
        if values.ndim == 1 and values.dtype.kind == "f"
    }
    finite(np.array(list(floats.values())).T, list(floats))


def _check_sides(labels: Sequence[Hashable], item_labels: Collection[Hashable]) -> None:
    def check(label: Hashable) -> None:
        if label in item_labels:
            raise FormulaError(
                f"{label!r} is both an item and a covariate. Keep it on one side; a direct effect "
                f"is written with a colon (y1:{spell(label)}), not with a star."
            )

    map_or_refuse_all(check, labels)
