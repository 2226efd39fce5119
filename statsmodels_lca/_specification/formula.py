"""Formulas: the two sides, and the left one's terms. patsy parses; nothing is evaluated here."""

import ast
import json
import keyword
import re
from collections import Counter
from collections.abc import Collection, Hashable
from dataclasses import dataclass

from patsy import EvalFactor, Origin, PatsyError, Term
from patsy.desc import Evaluator
from patsy.infix_parser import ParseNode
from patsy.parse_formula import parse_formula
from statsmodels.tools.sm_exceptions import ValueWarning

from .._base import limits
from .._base.notes import Note

# Products are counted before patsy merges the repeats, so there may be more than parameters.
_MAX_PRODUCTS = 5 * limits.MAX_PARAMETERS
_MAX_EXPONENT = 20  # 2**20 is past that limit already, so a higher power need not be computed


class FormulaError(PatsyError, ValueError):
    """A fault in a formula; like patsy's own, it points at the offending text."""


@dataclass(frozen=True)
class Factor:
    """One name or expression on the left side."""

    code: str
    origin: Origin | None = None

    @property
    def text(self) -> str:
        """As the user typed it."""
        return self.code if self.origin is None else self.origin.relevant_code()


def spell(label: Hashable, reserved: Collection[str] = ()) -> str:
    """A column's name as it is written in a term."""
    if isinstance(label, int):
        return f"Q({label})"
    text = str(label)
    if text.isidentifier() and not keyword.iskeyword(text) and text not in reserved:
        return text
    return f"Q({json.dumps(text, ensure_ascii=False)})"


def syntax_tree(code: str) -> ast.expr | None:
    """The parsed expression, or None if it is not one."""
    try:
        return ast.parse(code.strip(), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        return None


def quoted(node: ast.AST | None) -> Hashable | None:
    """The name in `Q("name")` or `Q(3)`; None for any other expression."""
    match node:
        case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=name)]):
            return name
    return None


def canonical(code: str) -> str:
    """One spelling for expressions that differ in spaces and quotes."""
    if code.isidentifier():
        return code
    tree = syntax_tree(code)
    if tree is None:
        return code.strip()
    name = quoted(tree)
    return ast.unparse(tree) if name is None else spell(name)


def split(formula: str) -> tuple[list[tuple[Factor, ...]], str]:
    """The left side's terms, and the right side's text."""
    if not isinstance(formula, str):
        raise TypeError(f"The formula must be a string, not {type(formula).__name__}.")
    simple = re.fullmatch(r"([\w\s+]*)(?:~(\s*1\s*))?", formula)
    names = [name.strip() for name in simple[1].split("+")] if simple else [""]
    if all(name.isidentifier() for name in names):  # a plain list of items needs no parser
        _check_listed_once(names)
        return [(Factor(name),) for name in names], "1"
    try:
        tree = parse_formula(formula)
        left, right = tree.args[0], "1"
        if len(tree.args) == 2:
            right = tree.args[1].origin.relevant_code()
        terms = [] if len(tree.args) == 1 and formula.lstrip().startswith("~") else _terms(left)
    except FormulaError:
        raise
    except PatsyError as error:
        hint = 'Write a name with spaces or symbols as Q("my item")'
        raise FormulaError(f"{error.message}. {hint}", error.origin) from None
    if not terms:
        raise FormulaError(f"The formula {formula!r} has no items. List them: 'y1 + y2 + y3 ~ 1'.")
    return terms, right


def _operands(node: ParseNode) -> list[tuple[str, ParseNode]]:
    """What a chain of + and - joins, each with its sign, the last first."""
    # patsy would recurse once for each "+", past Python's limit; walk that chain in a loop.
    operands = []
    while node.type in ("+", "-") and len(node.args) == 2:
        operands.append((node.type, node.args[1]))
        node = node.args[0]
    return [*operands, ("+", node)]


def idle_subtractions(formula: str) -> list[Note]:
    """A warning for each term that a valid `formula` subtracts without having it."""
    if "-" not in formula:
        return []
    notes, pending = [], list(parse_formula(formula).args)
    for node in pending:
        operands = _operands(node)[::-1]
        pending += [part for _, operand in operands for part in operand.args]
        if all(sign == "+" for sign, _ in operands):
            continue
        present: set[Term] = set()
        for sign, operand in operands:
            terms = set(Evaluator().eval(operand).terms)
            if sign == "-" and terms and present.isdisjoint(terms):
                text = (
                    f"The formula subtracts {operand.origin.relevant_code()}, which is not among "
                    "the terms before it, so that does nothing. A minus is not a range, as it is "
                    "in Mplus and Stata: list each variable, as in 'y1 + y2 + y3'."
                )
                notes.append(Note(text, ValueWarning))
            present = present | terms if sign == "+" else present - terms
    return notes


def random_terms(formula: str) -> list[Note]:
    """A warning if `formula` has a random effect as lme4 writes one."""
    found = re.search(r"(?<![\w\])])\(\s*[01]\s*(\+[^()|]*)?\|[^()]*\)", formula)
    if found is None:
        return []
    text = (
        f"The formula has {found[0]}, which is read as a covariate with a bitwise 'or', and not as "
        "a random effect. Leave it out, and give groups= with group_classes= or random_effect=."
    )
    return [Note(text, ValueWarning)]


def _terms(node: ParseNode) -> list[tuple[Factor, ...]]:
    """The terms that the left side `node` expands to, each once."""
    operands = _operands(node)
    added = [operand for sign, operand in operands if sign == "+"]
    _check_listed_once([operand.token.extra for operand in added if operand.type == "PYTHON_EXPR"])
    terms: dict[Term | str, tuple[Factor, ...]] = {}
    for sign, operand in reversed(operands):
        _check_expansion(operand)
        if operand.type == ":" and not any(side.args for side in operand.args):
            first, second = (side.token.extra for side in operand.args)
            if first == second:  # patsy would read this as the item alone
                raise FormulaError(
                    f"An item cannot depend on itself. Name two items in {first}:{second}",
                    operand.origin,
                )
        try:
            expanded = Evaluator().eval(operand).terms
        except RecursionError:
            raise FormulaError(
                "This part of the formula is nested too deeply; list its terms with +",
                operand.origin,
            ) from None
        for term in expanded:
            if sign == "-":
                terms.pop(term, None)
            elif len(term.factors) == 1 and term.factors[0].code.startswith("cbind("):
                terms.update({name: (Factor(name),) for name in _cbind(term.factors[0])})
            else:
                terms.setdefault(term, tuple(Factor(f.code, f.origin) for f in term.factors))
    return list(terms.values())


def _check_listed_once(names: list[str]) -> None:
    """patsy would drop the repeat, but it is more likely a slip for another item."""
    for name, count in Counter(names).items():
        if count > 1:
            raise FormulaError(f"The item {name!r} is duplicated in the formula. List it once.")


def _check_expansion(operand: ParseNode) -> None:
    """Refuse a power or a product that would expand beyond any model, before it does."""
    if not operand.args:
        return
    order, stack = [], [operand]
    while stack:
        order.append(stack.pop())
        stack.extend(order[-1].args)
    n_products: dict[int, int] = {}
    for node in reversed(order):
        sizes = [n_products[id(arg)] for arg in node.args]
        size = sum(sizes) or 1
        if node.type == "**" and str(getattr(node.args[1].token, "extra", "")).isdigit():
            size = sizes[0] ** min(int(node.args[1].token.extra), sizes[0], _MAX_EXPONENT)
        elif node.type in (":", "*"):
            size = sizes[0] * sizes[1] + (size if node.type == "*" else 0)
        n_products[id(node)] = size
    limits.check(
        n_products[id(operand)],
        _MAX_PRODUCTS,
        f"Products to expand in {operand.origin.relevant_code()[:60]!r}, a block too dense to fit",
        "Fit the items alone, and let epc_table() show which dependencies are needed.",
    )


def _cbind(factor: EvalFactor) -> list[str]:
    """The arguments of R's `cbind(...)`."""
    tree = syntax_tree(factor.code)
    if isinstance(tree, ast.Call):
        return [ast.unparse(argument) for argument in tree.args]
    inside = factor.origin.relevant_code().strip()[len("cbind(") : -1]
    return [name.strip() for name in inside.split(",")]
