"""Terms, and how their spellings are looked up among a model's names. Nothing is evaluated."""

import numbers
import re
from collections.abc import Hashable, Iterable, Sequence
from typing import Literal, NamedTuple, NoReturn, TypeAlias

from .._base.argument_types import TermSpellings
from .._base.notes import listing, suggestion
from .covariates import Covariate
from .formula import canonical, quoted, syntax_tree
from .items import Item
from .transitions import PREFIX, origin_part

ClassLabel: TypeAlias = str | int  # a class's name, or its number if it has none
TermKey: TypeAlias = tuple[tuple[int, ...], int | None]  # a term's items and its covariate

# What one piece of a term, between colons, stands for.
_Meaning: TypeAlias = (
    tuple[Literal["item"], int]  # its number
    | tuple[Literal["shape"], int]  # the `shape_name` of the item of that number
    | tuple[Literal["covariate"], str]  # a factor's canonical spelling
    | tuple[Literal["latent"], tuple[int, int | None]]  # the variable, and perhaps one class
)

_MAX_NAME_PARTS = 12  # between the colons of one name; each longer reading costs a parse


class Term(NamedTuple):
    """A product of items, perhaps by a covariate, perhaps within classes.

    A term without items acts on the transitions, and its classes are those of origin.
    """

    items: tuple[int, ...]
    covariate: int | None = None  # among `Covariates.terms`
    latent: int | None = None  # the latent variable whose classes it distinguishes
    level: int | None = None  # one class of it; None for each of them
    of_shape: bool = False  # of one item's `shape_name`: a spread, or the departure from scores

    @property
    def key(self) -> TermKey:
        """What its versions for different classes share."""
        return self.items, self.covariate


TWO_BACK = Term((), of_shape=True)  # the class two waves back, as a predictor of the next


class Latent(NamedTuple):
    """A latent variable."""

    name: str
    k: int
    # By class, with None for a class that has no name; empty if none has.
    class_names: tuple[ClassLabel | None, ...] = ()

    @property
    def labels(self) -> tuple[ClassLabel, ...]:
        """Each class's name, or else its number."""
        names = self.class_names or (None,) * self.k
        return tuple(number if name is None else name for number, name in enumerate(names))

    @property
    def listed(self) -> str:
        """The classes' numbers and names, for a message."""
        texts = (
            f"{t}" if label == t else f"{t} ({label!r})" for t, label in enumerate(self.labels)
        )
        return listing(texts, self.k)

    def number_of(self, given: object) -> int | None:
        """The class that has the name or the number `given`, if any has."""
        if isinstance(given, bool) or not isinstance(given, str | numbers.Real):
            return None
        return next((t for t, label in enumerate(self.labels) if given in (t, label)), None)

    def reordered(self, order: Iterable[int]) -> "Latent":
        """With the names following their classes into `order`, which has each one's old number."""
        names = self.class_names and tuple(self.class_names[t] for t in order)
        return self._replace(class_names=names)


def _number_instead(text: str, latents: Sequence[Latent]) -> str:
    """Advice, after a space, if `text` is a class by its name: `Ill` or `latent[Ill]`."""
    indexed = re.fullmatch(r"\s*(\w+)\s*\[(?:T\.)?(.*)\]\s*", text)
    variable, given = indexed.groups() if indexed else (None, text)
    spellings = given.strip(), given.strip().strip("'\"")
    meant = [
        f"{latent.name}[{number}]"
        for latent in latents
        for number, name in enumerate(latent.class_names)
        if variable in (None, latent.name) and name is not None and str(name) in spellings
    ]
    if meant:
        return f" Terms keep the classes' numbers, so write {' or '.join(meant)}."
    for latent in latents:
        if variable == latent.name and not given.strip().lstrip("-").isdigit():
            return (
                f" A term takes a class by its number, as in {latent.name}[0]. The classes are "
                f"{latent.listed}."
            )
    return ""


def latent_part(text: str, latents: Sequence[Latent]) -> tuple[int, int | None] | None:
    """The variable and class in `latent` or `latent[1]`; None if `text` is neither."""
    match = re.fullmatch(r"\s*(\w+)\s*(?:\[\s*(-?\d+)\s*\])?\s*", text)
    for number, latent in enumerate(latents):
        if match and match[1] == latent.name:
            level = None if match[2] is None else int(match[2])
            if level is not None and not 0 <= level < latent.k:
                raise ValueError(
                    f"There is no class {text.strip()}: classes are numbered 0 to {latent.k - 1}."
                    + _number_instead(text, latents)
                )
            return number, level
    return None


class Vocabulary:
    """The names of one model."""

    def __init__(
        self,
        items: Sequence[Item],
        covariates: Sequence[Covariate],
        latents: Sequence[Latent],
        has_transitions: bool = False,
    ) -> None:
        self._has_transitions = has_transitions
        self.items, self.covariates, self.latents = items, covariates, latents
        self._names = [item.name for item in items]
        self._by_label = {item.label: number for number, item in enumerate(items)}
        self._by_text = {str(item.label): number for number, item in enumerate(items)}
        self._by_code = {canonical(item.name): number for number, item in enumerate(items)}
        self._by_shape = {canonical(x.shape_name): n for n, x in enumerate(items) if x.shape_name}
        self._factors = {factor for covariate in covariates for factor in covariate.factors}

    def name(self, term: Term) -> str:
        """The one spelling of `term`."""
        if not term.items:
            return self._name_in_transitions(term)
        parts = [self._names[item] for item in term.items]
        if term.of_shape:
            parts = [str(self.items[term.items[0]].shape_name)]
        if term.covariate is not None:
            parts.append(self.covariates[term.covariate].name)
        return ":".join(parts) + self.class_suffix(term)

    def origin_name(self, term: Term) -> str:
        """The part of a name that says from which classes a term of the transitions acts."""
        return f"lag({self.latents[0].name})" + ("" if term.level is None else f"[{term.level}]")

    def _name_in_transitions(self, term: Term) -> str:
        if term.covariate is None:
            return f"lag({self.latents[0].name}, 2)"
        prefix = PREFIX if term.latent is None else self.origin_name(term)
        return f"{prefix}:{self.covariates[term.covariate].name}"

    def class_suffix(self, term: Term) -> str:
        """The part of a name that says in which classes the term acts."""
        if term.latent is None:
            return ""
        name = self.latents[term.latent].name
        return f":{name}" if term.level is None else f":{name}[{term.level}]"

    def item(self, name: Hashable) -> int:
        """The number of the item with this label or spelling."""
        meaning = self._meaning(name, label_first=True)
        if meaning is None or meaning[0] != "item":
            known = suggestion(name, [item.label for item in self.items], "items")
            raise ValueError(f"{name!r} is not an item of the model. {known}")
        return meaning[1]

    def _meaning(self, piece: Hashable, label_first: bool) -> _Meaning | None:
        """What `piece` names, if anything. With `label_first`, a column wins over the classes."""
        if label_first and piece in self._by_label:
            return "item", self._by_label[piece]
        text = str(piece)
        latent = latent_part(text, self.latents)
        if latent is not None:
            return "latent", latent
        if text in self._by_text:
            return "item", self._by_text[text]
        code = canonical(text.strip())
        if code in self._by_code:
            return "item", self._by_code[code]
        for spelling in (text.strip(), str(quoted(syntax_tree(text)) or "")):
            if spelling and spelling in self._by_text:
                return "item", self._by_text[spelling]
        for spelling in (code, canonical(f"Q({piece!r})")):
            if spelling in self._factors:
                return "covariate", spelling
        return ("shape", self._by_shape[code]) if code in self._by_shape else None

    def _split(self, text: str) -> list[str]:
        """Cut at colons, except those inside a name; the shortest known name wins."""
        parts, pieces = text.split(":"), []
        while parts:
            ends = range(1, min(len(parts), _MAX_NAME_PARTS) + 1)
            end = next((n for n in ends if self._meaning(":".join(parts[:n]), False)), 1)
            pieces.append(":".join(parts[:end]))
            parts = parts[end:]
        return pieces

    def term(self, spelling: object, code: bool = False) -> Term:
        """The term for a string, or a tuple of column names (of formula `code`, if so marked)."""
        if not isinstance(spelling, str | tuple | list):
            raise TypeError(
                f"A term is a string such as 'y1:y3' or a tuple of column names, not {spelling!r}."
            )
        is_text = isinstance(spelling, str)
        pieces = self._split(spelling) if isinstance(spelling, str) else list(spelling)
        shown = spelling if isinstance(spelling, str) else ":".join(map(str, pieces))
        if self._has_transitions and (of_moves := self._term_in_transitions(pieces, shown)):
            return of_moves
        meanings: list[_Meaning] = []
        for piece in pieces:
            meaning = self._meaning(piece, not (is_text or code))
            if meaning is None:
                self._refuse_unknown(piece, shown)
            if meaning in meanings:
                raise ValueError(
                    f"The term {shown!r} names {piece!r} twice: nothing depends on itself. Name "
                    "different items."
                )
            meanings.append(meaning)
        items = [meaning[1] for meaning in meanings if meaning[0] == "item"]
        factors = [meaning[1] for meaning in meanings if meaning[0] == "covariate"]
        latents = [meaning[1] for meaning in meanings if meaning[0] == "latent"]
        for meaning in meanings:
            if meaning[0] == "shape":
                return self._shape_term(meaning[1], latents, len(meanings) - len(latents), shown)
        if sum(self.items[item].family is not None for item in items) > 2:
            raise ValueError(
                f"The term {shown!r} has more than two continuous items or counts, which no "
                "distribution here allows. Name its pairs instead."
            )
        if not items or len(latents) > 1:
            raise ValueError(
                f"The term {shown!r} needs at least one item, and at most one latent variable; "
                "for example 'y1:y3', 'y1:y3:latent' or 'y1:age'."
            )
        covariate = self._covariate(factors, shown) if factors else None
        latent, level = latents[0] if latents else (None, None)
        return Term(tuple(sorted(items)), covariate, latent, level)

    def _covariate(self, factors: Sequence[str], shown: str) -> int:
        """The number of the covariate that is the product of `factors`."""
        factor_sets = [term.factors for term in self.covariates]
        if frozenset(factors) not in factor_sets:
            raise ValueError(
                f"In the term {shown!r}, {':'.join(factors)!r} is not a term of the "
                "right side or of covariates=. Add it to the right side if it also predicts "
                "the classes, and otherwise to covariates=."
            )
        return factor_sets.index(frozenset(factors))

    def _term_in_transitions(self, pieces: Sequence[Hashable], shown: str) -> Term | None:
        """The term, if `pieces` have the previous class or the word for the transitions."""
        latent, unknown = self.latents[0], [str(p) for p in pieces if not self._meaning(p, False)]
        origins = [found for piece in unknown if (found := origin_part(piece, latent.name))]
        if not origins and PREFIX not in unknown:
            return None
        for piece in unknown:
            if piece != PREFIX and not origin_part(piece, latent.name):
                self._refuse_unknown(piece, shown)
        meanings = list(filter(None, (self._meaning(piece, False) for piece in pieces)))
        factors = [meaning[1] for meaning in meanings if meaning[0] == "covariate"]
        if origins == [(2, None)] and not meanings:
            return TWO_BACK
        back, level = origins[0] if origins else (1, None)
        is_valid = len(origins) < 2 and back == 1 and (level or 0) < latent.k
        if not (is_valid and factors and len(factors) == len(meanings)):
            raise ValueError(
                f"{shown!r} is no term of the transitions. Write '{PREFIX}:x' for one slope of a "
                f"covariate x, 'lag({latent.name}):x' for a slope from each class, or "
                f"'lag({latent.name}, 2)' for the class two waves back."
            )
        return Term((), self._covariate(factors, shown), 0 if origins else None, level)

    def _shape_term(
        self, number: int, latents: list[tuple[int, int | None]], n_others: int, shown: str
    ) -> Term:
        item = self.items[number]
        if n_others > 1 or len(latents) > 1 or (item.kind == "ordinal" and not latents):
            raise ValueError(
                f"In the term {shown!r}, {item.shape_name} goes with a latent variable and nothing "
                f"else, as in {item.shape_name}:{self.latents[0].name}. For a dependence, write "
                f"{item.name} as it stands among the items."
            )
        latent, level = latents[0] if latents else (None, None)
        return Term((number,), None, latent, level, of_shape=True)

    def _refuse_unknown(self, piece: Hashable, shown: str) -> NoReturn:
        if advice := _number_instead(str(piece), self.latents):
            raise ValueError(f"{piece!r} cannot stand in the term {shown!r}.{advice}")
        names = [item.name for item in self.items] + [term.name for term in self.covariates]
        names += [latent.name for latent in self.latents] + list(self._by_shape)
        raise ValueError(
            f"Unknown name {piece!r} in the term {shown!r}. An item must also stand alone on the "
            "left side, and a covariate on the right side, or in covariates= if it is not to "
            f"predict the classes. {suggestion(piece, names, 'names')}"
        )

    def terms(self, spellings: TermSpellings) -> list[Term]:
        """The terms in one spelling or a list of them. A tuple of single names is one term."""
        if isinstance(spellings, tuple) and spellings and all(map(self._is_name, spellings)):
            return [self.term(spellings)]
        if isinstance(spellings, str) or not isinstance(spellings, Iterable):
            return [self.term(spellings)]
        return [self.term(spelling) for spelling in spellings]

    def _is_name(self, piece: Hashable) -> bool:
        """Whether `piece` is a single name, known or not, rather than a whole term."""
        if isinstance(piece, tuple | list):
            return False
        return self._meaning(piece, True) is not None or ":" not in str(piece)
