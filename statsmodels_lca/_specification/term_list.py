"""Many terms in arrays. A family has tens of thousands, too many to handle one by one."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, combinations, product
from typing import overload

import numpy as np

from .._base.arrays import Array
from .terms import Term, Vocabulary

ABSENT = -1


def _version(fields: Sequence[int | None]) -> list[int]:
    return [ABSENT if each is None or each is False else int(each) for each in fields]


def _term(items: list[int], version: list[int]) -> Term:
    covariate, latent, level, of_shape = (None if each == ABSENT else each for each in version)
    present = tuple(item for item in items if item != ABSENT)
    return Term(present, covariate, latent, level, bool(of_shape))


@dataclass(frozen=True, eq=False)
class TermList(Sequence[Term]):
    """m terms."""

    items: Array  # (m, the most items and at least 2), padded with ABSENT
    versions: Array  # (m, 4) the other fields of `Term`, or ABSENT

    @classmethod
    def of(cls, terms: Sequence[Term]) -> "TermList":
        """The same `terms`."""
        if isinstance(terms, TermList):
            return terms
        items = np.full((len(terms), max([2, *(len(term.items) for term in terms)])), ABSENT)
        for row, term in zip(items, terms, strict=True):
            row[: len(term.items)] = term.items
        return cls(items, np.array([_version(term[1:]) for term in terms], int).reshape(-1, 4))

    @classmethod
    def crossed(
        cls,
        n_items: int,
        order: int,
        covariates: Sequence[int | None],
        latents: Sequence[int | None],
    ) -> "TermList":
        """Every set of `order` items, with each of the `covariates` and of the `latents`."""
        sets = np.fromiter(chain.from_iterable(combinations(range(n_items), order)), int)
        sets = sets.reshape(-1, order)
        if order == 1:
            sets = np.pad(sets, [(0, 0), (0, 1)], constant_values=ABSENT)
        versions = np.array(
            [_version(each) for each in product(covariates, latents, [None], [False])]
        )
        return cls(np.repeat(sets, len(versions), axis=0), np.tile(versions, (len(sets), 1)))

    def __len__(self) -> int:
        return len(self.items)

    def __iter__(self) -> Iterator[Term]:
        return map(_term, self.items.tolist(), self.versions.tolist())

    @overload
    def __getitem__(self, which: int) -> Term: ...

    @overload
    def __getitem__(self, which: slice | Array) -> "TermList": ...

    def __getitem__(self, which: int | slice | Array) -> "Term | TermList":
        if isinstance(which, slice | np.ndarray):
            return TermList(self.items[which], self.versions[which])
        return _term(self.items[which].tolist(), self.versions[which].tolist())

    @property
    def orders(self) -> Array:
        """The number of items in each, shape (m,)."""
        return (self.items != ABSENT).sum(axis=1)

    @property
    def pairs(self) -> Array:
        """The two items (m, 2) of each pair without a covariate, and ABSENT for any other term."""
        is_pair = (self.orders == 2) & (self.versions[:, 0] == ABSENT)
        return np.where(is_pair[:, None], self.items[:, :2], ABSENT)

    def names(self, vocabulary: Vocabulary) -> list[str]:
        """The spelling of each."""
        if (self.versions != ABSENT).any() or (self.items == ABSENT).any():
            return list(map(vocabulary.name, self))
        of_items = np.array([item.name for item in vocabulary.items], object)
        return list(map(":".join, zip(*of_items[self.items.T], strict=True)))
