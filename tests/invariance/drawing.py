"""Draws a model from all the options, with data that it roughly fits.

Options are drawn in the order in which they stand here, so each may ask what came before it.
"""

from itertools import combinations

import numpy as np
import pandas as pd
from cases import NUMERIC, Case, parse
from scipy import special, stats

OPTIONS = {}
LEVELS = list("pqrs")
KINDS = ("binary", "nominal", "ordinal", *NUMERIC)


class Draft:
    """A case in the making, and the truth behind its data."""

    def __init__(self, seed):
        self.rng = rng = np.random.default_rng([21, seed])
        self.seed = seed
        self.n = n = int(rng.integers(300, 600))
        columns = {
            "id": np.arange(n),
            "x": rng.choice([-1.5, -0.5, 0.0, 2.0], n),
            "g": pd.Categorical(rng.choice(["u", "v", "w"][: rng.integers(2, 4)], n)),
        }
        self.case = Case(pd.DataFrame(columns))
        self.kinds = []  # that the items are to have
        self.classes = {}  # each row's, by latent variable
        self.shared = rng.normal(size=n)  # makes items depend on each other within the classes
        self.plain = []  # items that may be in no term

    def has(self, *options):
        return any(option in self.case.options for option in options)

    def pick(self, choices):
        return choices[self.rng.integers(len(choices))]

    def classes_of(self, latent):
        if latent not in self.classes:
            k, data = self.case.latents[latent], self.case.data
            lean = 0.3 * data["x"] + 0.4 * (data["g"] == "v") + 0.7 * sum(self.classes.values())
            logits = np.outer(lean - lean.mean(), np.linspace(0, 1, k)) - 0.3 * np.arange(k)
            self.classes[latent] = (logits + self.rng.gumbel(size=logits.shape)).argmax(axis=1)
            data[f"true_{latent}"] = self.classes[latent]
        return self.classes[latent]

    def add_item(self, kind, like=None):
        """A new item. The first ones each set another class apart, which identifies the model."""
        case, rng = self.case, self.rng
        number = len(case.kinds)
        name, place = f"y{number}", number if like is None else list(case.kinds).index(like)
        latent = list(case.latents)[place % len(case.latents)]
        k, classes = case.latents[latent], self.classes_of(latent)
        is_apart = np.arange(k) == place // len(case.latents) % k
        height = (np.where(is_apart, 1, -1) * rng.uniform(0.8, 1.2, k))[classes]
        loading = 0.55 if self.has("random effect") else 0.45 * (number in (1, 2))
        noise = loading * self.shared + np.sqrt(1 - loading**2) * rng.normal(size=self.n)
        if kind == "continuous":
            values = 1.2 * height + noise * rng.uniform(0.8, 1.2, k)[classes]
        elif kind == "poisson":
            values = stats.poisson.ppf(special.ndtr(noise), np.exp(1 + 0.7 * height))
        elif kind == "negative_binomial":
            values = stats.nbinom.ppf(special.ndtr(noise), 3, 3 / (3 + np.exp(1.3 + height)))
        else:
            n_levels = {"binary": 2, "nominal": 3, "ordinal": rng.integers(3, 5)}[kind]
            cuts = 1.5 * special.ndtri(np.arange(1, n_levels) / n_levels)
            codes = np.searchsorted(cuts, 1.1 * height + noise)
            values = pd.Categorical.from_codes(codes, LEVELS[:n_levels], ordered=kind == "ordinal")
        case.data[name], case.kinds[name], case.measures[name] = values, kind, latent
        return name

    def free_sets(self, size):
        """The sets of `size` items that can depend on each other, and do not yet."""
        kinds, used = self.case.kinds, [parse(term).keys() for term in self.case.terms]

        def can_be_freed(items):
            numeric = [kinds[item] for item in items if kinds[item] in NUMERIC]
            is_new = not any(set(items) <= term for term in used)
            return is_new and (len(numeric) < 2 or numeric == ["continuous"] * 2)

        return list(filter(can_be_freed, combinations(sorted(set(kinds) - {*self.plain}), size)))

    def add_term(self, choices, suffix=""):
        """One of the terms `choices` that no coding can change; false if there is none."""
        terms = [":".join(names) + suffix for names in choices]
        terms = [term for term in terms if self.case.is_hierarchical(parse(term))]
        if terms:
            self.case.terms.append(self.pick(terms))
        return bool(terms)


def option(name, chance, needs=(), unless=()):
    """Registers a function that gives a draft the option, or returns False if it cannot.

    It is drawn only after one of the options `needs`, and after none of `unless`. With no
    `chance`, the function itself decides.
    """

    def register(function):
        OPTIONS[name] = function, chance, needs, unless

    return register


def keyword(name, chance, model=(), fit=(), **conditions):
    """Registers an option that is no more than keywords, of the model or of its fit."""

    @option(name, chance, **conditions)
    def _(draft):
        draft.case.model_keywords.update(model)
        draft.case.fit_keywords.update(fit)


def draw(seed):
    draft = Draft(seed)
    for name, (function, chance, needs, unless) in OPTIONS.items():
        is_allowed = (not needs or draft.has(*needs)) and not draft.has(*unless)
        is_drawn = is_allowed and (chance is None or draft.rng.random() < chance)
        if is_drawn and function(draft) is not False:
            draft.case.options.append(name)
    pairs = draft.free_sets(2)
    draft.case.to_free = ":".join(draft.pick(pairs)) if pairs else ""
    return draft.case


# The classes


@option("three classes", 0.3)
def _(draft):
    draft.case.latents = {"latent": 3}


@option("two latent variables", 0.2, unless=["three classes"])
def _(draft):
    draft.case.latents = {"s": 2, "t": 2}


@option("random effect", 0.15, unless=["three classes", "two latent variables"])
def _(draft):
    loadings = draft.pick(["common", "class", "item"])
    draft.case.model_keywords.update(random_effect=loadings, n_quad=21)
    draft.kinds.append("binary")


# The items

for _kind in KINDS:

    @option(_kind, 0.4 if _kind not in NUMERIC else 0.2, unless=["random effect"])
    def _(draft, kind=_kind):
        draft.kinds.append(kind)


@option("items", 1)
def _(draft):
    kinds = draft.kinds or ["binary"]
    n_items = 4 + draft.has("three classes") + (kinds == ["binary"])
    if draft.has("two latent variables", "random effect"):
        n_items = 6
    for kind in draft.rng.permutation(np.resize(kinds, max(n_items, len(kinds)))):
        draft.add_item(str(kind))


keyword(
    "variances by class", 0.5, {"variances": "class"}, needs=["continuous", "negative_binomial"]
)


@option("equal slopes", 0.15)
def _(draft):
    items = [item for item, kind in draft.case.kinds.items() if kind == "binary"]
    first = draft.pick(items) if items else draft.add_item("binary")
    draft.case.equal_slopes = first, draft.add_item("binary", like=first)


@option("probability fixed at 0", 0.15, unless=["two latent variables"])
def _(draft):
    kind = "binary" if draft.has("random effect") else draft.pick(["binary", "nominal"])
    item, data = draft.add_item(kind), draft.case.data
    in_class = draft.classes_of("latent") == 1
    counts = data.loc[in_class, item].value_counts()
    data.loc[in_class & (data[item] == counts.idxmin()), item] = counts.idxmax()
    draft.case.fixed_probs[item, counts.idxmin(), 1] = 0


@option("probability fixed inside", 0.15, unless=["two latent variables", "random effect"])
def _(draft):
    item = draft.add_item("binary")
    share = (draft.case.data[item][draft.classes_of("latent") == 0] == "q").mean()
    draft.case.fixed_probs[item, "q", 0] = round(float(share), 2)
    draft.plain.append(item)


# Covariates and terms


@option("numeric covariate", 0.35)
def _(draft):
    draft.case.covariates.append("x")


@option("categorical covariate", 0.25)
def _(draft):
    draft.case.covariates.append("g")


@option("pair", 0.4)
def _(draft):
    return draft.add_term(draft.free_sets(2))


@option("fixed pair", 0.35, needs=["pair"])
def _(draft):
    pair = draft.case.terms[-1]
    if {draft.case.kinds[item] for item in parse(pair)} - {"binary", "ordinal", "continuous"}:
        return False
    draft.case.fixed_terms[pair] = 0.1


@option("pair by class", 0.2)
def _(draft):
    return draft.add_term(draft.free_sets(2), ":" + draft.pick(list(draft.case.latents)))


@option("pair in one class", 0.15)
def _(draft):
    return draft.add_term(draft.free_sets(2), f":{draft.pick(list(draft.case.latents))}[1]")


@option("triple", 0.2, unless=["random effect", "pair by class", "pair in one class", "fixed pair"])
def _(draft):
    if not (triples := draft.free_sets(3)):
        return False
    triple = draft.pick(triples)
    pairs = [":".join(pair) for pair in combinations(triple, 2)]
    draft.case.terms += [pair for pair in pairs if pair not in draft.case.terms]
    draft.case.terms.append(":".join(triple))


def _direct_effects(draft):
    items = [item for item in draft.case.kinds if item not in draft.plain]
    return [(item, covariate) for item in items for covariate in draft.case.covariates]


@option("direct effect", 0.35)
def _(draft):
    return draft.add_term(_direct_effects(draft))


@option("direct effect by class", 0.25, unless=["direct effect"])
def _(draft):
    return draft.add_term(_direct_effects(draft), ":" + draft.pick(list(draft.case.latents)))


@option("covariates= keyword", None, needs=["direct effect", "direct effect by class"])
def _(draft):
    # A generator of its own leaves each seed's other options, and its data, as they are.
    rng = np.random.default_rng([22, draft.seed])
    draft.case.on_items_alone = [name for name in draft.case.covariates if rng.random() < 0.5]
    return bool(draft.case.on_items_alone)


@option("covariances= keyword", None, needs=["continuous"])
def _(draft):
    case, rng = draft.case, np.random.default_rng([24, draft.seed])
    items = [item for item, kind in case.kinds.items() if kind == "continuous"]
    are_in_terms = any(set(items) & parse(term).keys() for term in case.terms)
    if len(items) < 2 or are_in_terms or len(case.latents) > 1 or rng.random() < 0.5:
        return False
    case.model_keywords["covariances"] = kind = case.model_keywords.get("variances", "equal")
    case.terms += [
        ":".join(pair) + ":latent" * (kind == "class") for pair in combinations(items, 2)
    ]


# The rows


@option("known classes", 0.2, unless=["two latent variables"])
def _(draft):
    codes = np.where(draft.rng.random(draft.n) < 0.2, draft.classes_of("latent"), -1)
    labels = ["first", "second", "third"][: draft.case.latents["latent"]]
    draft.case.data["known"] = pd.Categorical.from_codes(codes, labels)
    draft.case.model_keywords["known_class"] = "known"


@option("missing answers", 0.4)
def _(draft):
    for item in list(draft.case.kinds)[1:]:
        draft.case.data[item] = draft.case.data[item].mask(draft.rng.random(draft.n) < 0.06)


keyword("complete rows only", 0.25, {"missing": "drop"}, needs=["missing answers"])


@option("frequency weights", 0.35)
def _(draft):
    draft.case.data["count"] = draft.rng.choice([1, 1, 1, 2, 3], draft.n)
    draft.case.model_keywords["freq_weights"] = "count"


@option("sampling weights", 0.2)
def _(draft):
    draft.case.data["weight"] = draft.rng.uniform(0.5, 2, draft.n)
    draft.case.model_keywords["sample_weights"] = "weight"


@option("outcome", 1)
def _(draft):
    draft.case.data["outcome"] = sum(draft.classes.values()) + draft.rng.normal(size=draft.n)


# The fit

keyword("prior", 0.2, fit={"prior": 1}, unless=["negative_binomial"])


@option("clusters", 0.2)
def _(draft):
    draft.case.data["cluster"] = draft.rng.integers(150, size=draft.n)
    draft.case.fit_keywords.update(cov_type="cluster", cov_kwds={"groups": "cluster"})


@option("strata", 0.4, needs=["clusters"])
def _(draft):
    draft.case.data["stratum"] = draft.case.data["cluster"] % 4
    draft.case.fit_keywords["cov_kwds"]["strata"] = "stratum"


_DESIGNS = ["sampling weights", "clusters"]
keyword("eim", 0.2, fit={"cov_type": "eim"}, unless=_DESIGNS)
keyword("opg", 0.2, fit={"cov_type": "opg"}, unless=[*_DESIGNS, "eim"])
keyword("HC0", 0.25, fit={"cov_type": "HC0"}, unless=[*_DESIGNS, "eim", "opg"])
