"""What users publish from a fit, under the labels and in the units of the case as drawn."""

import re
from collections import defaultdict
from itertools import permutations, product
from typing import NamedTuple

import numpy as np
import pandas as pd
from cases import NUMERIC, parse, spell

CRITERIA = ("aic", "bic", "sabic", "caic", "aic3", "awe", "icl_bic", "aic_design", "bic_design")
KINDS = ("L", "GS", "OBS")
# The changes that rightly move a figure which is stated against a reference.
NOTHING = frozenset()
OF_CLASSES = frozenset({"class_order", "class_numbers"})
OF_LEVELS = frozenset({"level_order"})
OF_ZEROS = frozenset({"coding", "level_order", "origins"})  # they move an item's coded zero

SAME_MAXIMUM = 1e-5  # in log-likelihood
N_DRAWS = 3000  # for the L tests of numeric items, which are always simulated
SIMULATION_ERRORS = 5  # a simulated figure may be off by so many of its stated errors
COARSE = 0.05  # a larger stated error is itself too rough to judge by
# The precision of figures that are found by approximation.
SATURATED_DEVIANCE = 0.001
PROFILE_LIMIT = 0.002
SIMULATED_STD_ERR = 0.01
SOLVED_EPC_P = 1e-3
SAMPLED_EPC_P, MOST_PATTERNS_FOR_EPC_P = 0.1, 2048


class Figure(NamedTuple):
    value: float
    slack: float = 0.0  # its stated imprecision, beyond rounding
    moved_by: frozenset = NOTHING


class Figures(dict):
    """The figures of `results` by (table, row, column). Classes are matched to `posteriors`."""

    def __init__(self, case, results, posteriors=None):
        self.case, self._weights = case, {}
        classes = results.class_sizes.index
        # By latent variable, the classes' names or numbers as text, in their present order.
        self._labels = {v: list(map(str, classes.unique(v))) for v in case.latents}
        own = results.predict().groupby(case.data["id"]).first()
        self.posteriors = own if posteriors is None else posteriors
        self.numbers = self._matched(own)  # by latent variable, each class's number as drawn
        self.add_fit("fit", results)
        for label in own:
            self.add_column("posterior", self.joint(label), own[label])
        # Where nothing names a class, the largest comes first whatever the start.
        is_named = case.fixed_probs or "known" in case.data or "[" in "".join(case.terms)
        for latent, numbers in self.numbers.items():
            moved_by = OF_CLASSES if is_named else frozenset({"class_order"})
            self["class numbers", latent, 0] = Figure(numbers[0], moved_by=moved_by)
        self.add_sizes_in_names("names", results)
        self.add_profiles("profiles", results.profile_table())
        self.add_dependence("dependence", results.dependence_table())
        for pair, bvr in results.bivariate_residuals()["bvr"].items():
            self["residuals", spell(parse(pair)), "bvr"] = Figure(bvr)
        if case.predictors:
            self.add_odds_ratios("odds ratios", results)
        if any(parse(term).keys() & set(case.covariates) for term in case.terms):
            self.add_direct_effects("direct effects", results.direct_effect_table())
        for family in self._families():
            self.add_epcs(family, results)
        if case.is_constrained:
            self.add_test("test of the constraints", results.score_test(kind="GS"))
        if case.to_free:
            self.add_test("test of a pair", results.score_test(case.to_free, kind="GS"))
            refit = results.free_dependency(case.to_free)
            self.add_fit("refit", refit)
            self.add_profiles("refit's profiles", refit.profile_table(method="wald"), False)
            self.add_dependence("refit's dependence", refit.dependence_table())
        if not case.covariates and len(case.latents) == 1 and results._fit.identified:
            self.add_third_steps(results)

    def has_maxima_of(self, other):
        """Whether the fit and its refit ended at the same maxima as those of `other`."""
        keys = [key for key in self if key[1] == "llf"]
        return all(abs(self[key].value - other[key].value) < SAME_MAXIMUM for key in keys)

    # Labels

    def _matched(self, own):
        shape = tuple(self.case.latents.values())
        ours, theirs = (each.dropna().to_numpy() for each in (own, self.posteriors))
        agreement = (ours.T @ theirs).reshape(shape * 2)

        def total(orders):
            return sum(
                agreement[(*joint, *(order[c] for order, c in zip(orders, joint, strict=True)))]
                for joint in np.ndindex(shape)
            )

        best = max(product(*(permutations(range(k)) for k in shape)), key=total)
        return dict(zip(self.case.latents, best, strict=True))

    def joint(self, label):
        """A class's label as drawn, as a tuple."""
        classes = zip(self.numbers, np.atleast_1d(label), strict=True)
        return tuple(self.numbers[v][self._labels[v].index(str(c))] for v, c in classes)

    def pieces(self, name):
        """Those of a parameter's name, with its class numbered as drawn."""
        return {
            piece: self.numbers[piece][int(level)] if piece in self.numbers and level else level
            for piece, level in parse(name).items()
        }

    def weights(self, pieces, coding=None):
        """Those of the case, kept because every column of a table asks for them."""
        key = tuple(pieces.items()), coding
        if key not in self._weights:
            self._weights[key] = self.case.weights(pieces, coding)
        return self._weights[key]

    def slope(self, names):
        """The weight of a product of pieces that have one parameter each."""
        (weight,) = self.weights(dict.fromkeys(names)).values()
        return weight

    def _families(self):
        kinds, families = set(self.case.kinds.values()), ["pairs", "pairs_by_class", "triples"]
        families += ["direct", "direct_by_class"] * bool(self.case.covariates)
        families += ["nominal"] * ("ordinal" in kinds) + ["dispersion"] * ("poisson" in kinds)
        return families + ["variances"] * bool(kinds & {"continuous", "negative_binomial"})

    # Kinds of figure

    def add_column(self, table, column, values):
        self.update({(table, row, column): Figure(value) for row, value in values.items()})

    def add_estimate(self, table, row, values, factor=1.0, shift=0.0, slack=0.0, **keywords):
        """An estimate, its error and its limits, which as drawn are factor * theirs + shift."""
        estimate, error, *limits = values
        self[table, row, "estimate"] = Figure(factor * estimate + shift, **keywords)
        error, of_error = abs(factor) * error, 0.0
        if self._is_simulated and "eim" in self.case.options:
            of_error = SIMULATED_STD_ERR * np.nan_to_num(error)
        self[table, row, "std_err"] = Figure(error, of_error, **keywords)
        slack += 2 * of_error
        for column, limit in zip(("lower", "upper")[:: int(np.sign(factor))], limits, strict=False):
            self[table, row, column] = Figure(factor * limit + shift, slack, **keywords)

    def add_coefficients(self, table, column, values, coding=None, slack=0.0, moved_by=NOTHING):
        """The parameters `values` of one term, as the contrasts that the drawn case has."""
        totals = defaultdict(float)
        for name, value in values.items():
            for drawn, weight in self.weights(self.pieces(name), coding).items():
                totals[drawn] += weight * value
        slack = _share(slack, np.fmax.reduce(np.abs([0, *totals.values()])))
        for drawn, value in totals.items():
            self[table, drawn, column] = Figure(value, slack, moved_by)

    def add_coefficient(self, table, row, name, values, moved_by=NOTHING):
        """One parameter with its error and limits, if it is the same contrast as drawn."""
        weights = self.weights(self.pieces(name))
        if len(weights) == 1:
            ((drawn, weight),) = weights.items()
            self.add_estimate(table, (*row, drawn), values, weight, moved_by=moved_by)
        else:
            pieces = self.pieces(name)
            unit = max(map(abs, weights.values()))
            moved_by |= OF_LEVELS | ({"coding"} if pieces.keys() & self.case.kinds else set())
            sign = np.sign(self.slope(name for name, level in pieces.items() if level is None))
            self.add_estimate(table, (*row, spell(pieces)), values, sign * unit, moved_by=moved_by)

    # Tables

    def add_fit(self, table, results):
        """Densities are per unit, so the log-likelihood as drawn has their Jacobian."""
        data, jacobian = self.case.data, 0.0
        used = data[results.predict().notna().all(axis=1)]
        weights = (
            used["count"] if "freq_weights" in self.case.model_keywords else used["id"] * 0 + 1
        )
        if "weight" in used:
            weights = weights * used["weight"] / np.average(used["weight"], weights=weights)
        for item in self.case.units.keys() & self.case.kinds:
            jacobian += np.log(abs(self.case.units[item][0])) * weights[used[item].notna()].sum()
        names = ("nobs", "df_model", "df_resid", "deviance_df", "entropy", "entropy_r2")
        values = {name: getattr(results, name) for name in (*names, "converged", "pearson_chi2")}
        values |= {name: results.info_criteria(name) - 2 * jacobian for name in CRITERIA}
        self.add_column(table, "", values | {"llf": results.llf + jacobian})
        slack = SATURATED_DEVIANCE * ("missing answers" in self.case.options or "known" in data)
        self[table, "deviance", ""] = Figure(results.deviance, slack)

    def add_sizes_in_names(self, table, results):
        """Each class's size as its name states it; without a name, the size itself."""
        for latent, numbers in self.numbers.items():
            sizes = results.class_sizes.groupby(level=latent, sort=False).sum()
            for number, (label, size) in zip(numbers, sizes.items(), strict=True):
                stated = float(label.split()[1]) if isinstance(label, str) else size
                self[table, latent, number] = Figure(stated)

    def add_profiles(self, table, profiles, with_limits=True):
        for (item, level, *label), row in zip(profiles.index, profiles.to_numpy(), strict=True):
            factor, shift, span = 1.0, 0.0, 1
            if item in ("item mean", "item sd") and level in self.case.units:
                by, plus = self.case.units[level]
                factor, shift = (1 / by, -plus / by) if item == "item mean" else (1 / abs(by), 0.0)
            elif item == "item mean" and (levels := self.case.levels(level)):
                span = len(levels) - 1
                factor, shift = (1.0, 0.0) if levels[0] < levels[-1] else (-1.0, span)
            slack = PROFILE_LIMIT * span * ("profile" in row[4] or "on the boundary" in row[4])
            values = row[:4] if with_limits else row[:2]
            self.add_estimate(table, (item, level, self.joint(label)), values, factor, shift, slack)

    def add_dependence(self, table, dependence):
        terms = dependence.groupby(_term_of)
        in_model = [parse(term).keys() for term in self.case.terms]
        for term, rows in terms:
            names = parse(term).keys()
            is_below = any(
                names - self.numbers.keys() < other - self.numbers.keys() for other in in_model
            )
            moved_by = OF_ZEROS if is_below else NOTHING
            if rows["std_err"].isna().any():  # a logit on the boundary only stands for infinity
                self[table, term, "is infinite"] = Figure(rows["psi"].notna().any(), 0, moved_by)
            else:
                self.add_coefficients(table, "psi", rows["psi"], moved_by=moved_by)
                for name, row in rows.iterrows():
                    self.add_coefficient(table, (), name, row[["psi", "std_err"]], moved_by)
            for column in rows.filter(regex=r"^(log_or|partial_corr)\["):
                measure, label = column.rstrip("]").split("[")
                key, values = (measure, self.joint(label.split(","))), rows[column]
                if measure == "partial_corr":  # it has a sign, and no units
                    values = values / abs(self.slope(names))
                if values.notna().all():
                    self.add_coefficients(table, key, values, "dummy")

    def add_direct_effects(self, table, effects):
        for (item, level, column, *label), row in effects.iterrows():
            kind = self.case.kinds[item]
            (unit,) = self.weights({item: None}, "dummy").values()
            factor = (1 / unit if kind in NUMERIC else unit) * (
                self.slope("x") if column == "x" else 1
            )
            key = item, level if kind == "nominal" else "", column, self.joint(label)
            moved_by = OF_LEVELS if kind == "nominal" or column != "x" else NOTHING
            self.add_estimate(table, key, row.iloc[:4], factor, moved_by=moved_by)

    def add_odds_ratios(self, table, results):
        first = tuple(numbers.index(0) for numbers in self.numbers.values())
        ratios = results.odds_ratios(reference=first if len(first) > 1 else first[0])
        for label, rows in ratios.groupby(level="class"):
            rows, joint = rows.droplevel("class"), self.joint(label)
            for _, of_term in rows.groupby(lambda name: name.partition("[")[0]):
                self.add_coefficients(table, joint, of_term["coef"])
            for name, row in rows.iterrows():
                values = [row["coef"], row["std_err"]]
                if name != "x":  # in small units, its ratio is past what a float holds
                    values += [np.log(row["lower"]), np.log(row["upper"])]
                self.add_coefficient(table, (joint,), name, values)

    def add_test(self, table, test):
        values = {"statistic": test.statistic, "df": test.df}
        self.add_column(table, "", values)
        # In thin cells the p-value rests on L's variance, whose error a GS test does not state.
        is_rough = self._is_simulated and "thin" in test.note
        slack = _share(SIMULATION_ERRORS * COARSE * is_rough, (test.statistic + test.df) / 2)
        self[table, "log p", ""] = Figure(_log(test.pvalue), slack)

    @property
    def _is_simulated(self):
        return bool(set(self.case.kinds.values()) & set(NUMERIC))

    def _simulation_error(self, note):
        """The share by which a row's L may be off; infinite if the draws are too few for it."""
        if not self._is_simulated:
            return 0.0
        stated = re.search(r"error ([\d.]+)%", note)
        error = float(stated[1]) / 100 if stated else 0.0
        is_coarse = error > COARSE or re.search("too imprecise|L: the variance is not", note)
        return np.inf if is_coarse else SIMULATION_ERRORS * error

    def _n_patterns(self):
        n_profiles = len(self.case.data[self.case.covariates].drop_duplicates())
        sizes = [len(self.case.levels(item)) or np.inf for item in self.case.kinds]
        return np.prod(sizes) * (n_profiles if self.case.covariates else 1)

    def _what_moves(self, family, names):
        """The changes that rightly move the test of a term, and those that move its EPCs."""
        case = self.case
        of_test = NOTHING if case.is_hierarchical(names) else OF_ZEROS
        by_class, common = names & self.numbers.keys(), names - self.numbers.keys()
        if by_class and any(parse(fixed).keys() == common for fixed in case.fixed_terms):
            of_test |= OF_CLASSES  # the fixed value then stays class 0's
        of_epcs = of_test
        if by_class and (len(common) == 1 or case.has(common)):
            of_epcs |= OF_CLASSES  # they are differences from class 0
        if family == "nominal":
            of_epcs |= OF_LEVELS  # they are departures from the line through the first two levels
        return of_test, of_epcs

    def add_epcs(self, family, results):
        n_draws = N_DRAWS if self._is_simulated else None
        table = results.epc_table(family, kinds=KINDS, detail=True, n_draws=n_draws)
        is_sampled = self._n_patterns() > MOST_PATTERNS_FOR_EPC_P
        table["error"] = table["note"].map(self._simulation_error).astype(float)
        # A stated error rests on six sets of draws, and is that of the term's EPCs together. So a
        # test is allowed the table's typical error too, and one of k EPCs its largest by root k.
        errors = [error for error in table["error"] if error < np.inf] or [0.0]
        typical, largest = np.median(errors), max(errors)
        coding = "dummy" if family == "nominal" else None  # as such a term's levels always are
        for term, rows in table.groupby(_term_of):
            first = rows.iloc[0].to_dict()
            of_test, of_epcs = self._what_moves(family, parse(term).keys())
            self._add_tests(family, term, first, np.hypot(first["error"], typical), of_test)
            if first["df"] < len(rows):
                of_epcs |= OF_ZEROS | OF_CLASSES  # some contrasts have no estimate
            of_l, of_p = max(first["error"], largest) * np.sqrt(len(rows)), SOLVED_EPC_P
            if is_sampled:
                of_p = of_l + (np.inf if "rough" in first["note"] else SAMPLED_EPC_P)
            for kind, slack in {"L": of_l, "GS": 0, "OBS": 0, "P": of_p}.items():
                values = rows[f"epc_{kind}"]
                self.add_coefficients(family, values.name, values, coding, slack, of_epcs)

    def _add_tests(self, table, term, row, error, moved_by):
        self[table, term, "df"] = Figure(row["df"], moved_by=moved_by)
        for kind in KINDS:
            statistic, of_kind = row[f"T_{kind}"], error if kind == "L" else 0.0
            self[table, term, f"T_{kind}"] = Figure(statistic, _share(of_kind, statistic), moved_by)
            # In thin cells, every kind's p-value rests on L's variance.
            slack = _share(error if "thin" in row["note"] else of_kind, (statistic + row["df"]) / 2)
            self[table, term, f"log p_{kind}"] = Figure(_log(row[f"p_{kind}"]), slack, moved_by)

    def add_third_steps(self, results):
        data = self.case.data
        self.add_odds_ratios("third step", results.three_step("latent ~ x + g", data))
        by, plus = self.case.units.get("outcome", (1.0, 0.0))
        for method in ("bch", "ml"):
            step = results.three_step("outcome ~ latent", data, method)
            means = step.class_means()[["estimate", "std_err", "lower", "upper"]]
            for (_, label), row in means.iterrows():
                self.add_estimate(f"{method} means", self.joint(label), row, 1 / by, -plus / by)
            overall = step.compare_means().loc["overall", "statistic"]
            self[f"{method} means", "overall", "statistic"] = Figure(overall)


def _term_of(name):
    return spell(dict.fromkeys(parse(name)))


def _share(slack, size):
    return slack if slack in (0, np.inf) else slack * size


def _log(pvalue):
    return np.log(np.maximum(pvalue, 1e-300))


def differences(drawn, other, changes):
    """The figures that differ and should not, as a table; and how many besides posteriors
    were compared.
    """
    rows, n_numbers, absent = [], 0, Figure(np.inf)
    for key in {**drawn, **other}:
        first, second = drawn.get(key, absent), other.get(key, absent)
        if not (first.moved_by | second.moved_by).isdisjoint(changes):
            continue
        a, b = float(first.value), float(second.value)
        if np.inf in (first.slack, second.slack) or (np.isnan(a) and np.isnan(b)):
            continue
        n_numbers += key[0] != "posterior"
        rounding = SAME_MAXIMUM if key[1] == "llf" else 1e-6 + 1e-5 * min(abs(a), abs(b))
        allowed = rounding + np.hypot(first.slack, second.slack)
        if a != b and not abs(a - b) <= allowed:
            rows.append((*key, a, b, allowed))
    columns = ["table", "row", "column", "as drawn", "rewritten", "allowed"]
    return pd.DataFrame(rows, columns=columns), n_numbers
