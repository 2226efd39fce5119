"""A Sphinx extension: a page for each public name, and a link to it wherever a page names it.

The links are added here so that the Markdown keeps plain backticks, and reads well without a build.
"""

import inspect
import re
from pathlib import Path

import pandas as pd
from docutils import nodes
from sphinx import addnodes
from sphinx.util.osutil import FileAvoidWrite

import statsmodels_lca
from statsmodels_lca import LatentClassLL, LatentClassResults, Population, datasets, pool
from statsmodels_lca._bootstrap.results import Bootstrap
from statsmodels_lca._comparison.at_random import McarTest
from statsmodels_lca._comparison.bootstrap_ratio import BootstrapTest
from statsmodels_lca._comparison.class_counts import ClassComparison
from statsmodels_lca._comparison.vlmr import VlmrTest
from statsmodels_lca._dependence.identification import Identification
from statsmodels_lca._dependence.results import ScoreTest
from statsmodels_lca._membership.margins import MarginalEffects
from statsmodels_lca._membership.prediction import Prediction
from statsmodels_lca._pooling.results import PooledResults
from statsmodels_lca._three_step.results import ThreeStepResults

# A name that several classes have is linked to the first of them.
CLASSES = [
    LatentClassResults,
    LatentClassLL,
    ThreeStepResults,
    Population,
    PooledResults,
    ClassComparison,
    Bootstrap,
    BootstrapTest,
    Identification,
    MarginalEffects,
    McarTest,
    Prediction,
    ScoreTest,
    VlmrTest,
]
FUNCTIONS = [pool, datasets.load_census, datasets.load_dentistry]
CONSTRUCTED = [LatentClassLL, Population]  # users never call the other classes
RECEIVERS = {"model": LatentClassLL, "population": Population, "table": ClassComparison}
CALL = re.compile(r"(?:(?P<receiver>\w+)\.)?(?P<name>\w+)(?P<arguments>\(.*\))?")


def members_of(cls):
    """The public methods and attributes that the package itself gives `cls`."""
    own = [base for base in cls.__mro__ if base.__module__.startswith("statsmodels_lca")]
    names = {name for base in own for name in [*vars(base), *inspect.get_annotations(base)]}
    if issubclass(cls, pd.DataFrame):
        names -= set(dir(pd.DataFrame)) - {"plot"}
    return sorted(name for name in names if not name.startswith("_"))


def module_of(thing):
    is_exported = thing.__name__ in statsmodels_lca.__all__
    return "statsmodels_lca" if is_exported else thing.__module__


def path_of(thing):
    return f"{module_of(thing)}.{thing.__name__}"


def page(title, thing, directive, name):
    heading = f"{title}\n{'=' * len(title)}"
    return f"{heading}\n\n.. currentmodule:: {module_of(thing)}\n\n.. {directive}:: {name}\n"


def directive_for(cls, name):
    member = inspect.getattr_static(cls, name, None)
    if inspect.isroutine(getattr(cls, name, None)) and not hasattr(member, "attrname"):
        return "automethod"
    is_property = isinstance(member, property) or hasattr(member, "attrname")
    return "autoproperty" if is_property else "autoattribute"


def pages():
    """Each page's file name and text."""
    for function in FUNCTIONS:
        name = function.__name__
        yield name, page(name, function, "autofunction", name)
    for cls in CLASSES:
        members = {name: f"{cls.__name__}.{name}" for name in members_of(cls)}
        text = page(cls.__name__, cls, "autoclass", cls.__name__ + "()" * (cls not in CONSTRUCTED))
        text += "\n.. rubric:: Methods and attributes\n\n.. autosummary::\n   :nosignatures:\n\n"
        text += "".join(f"   ~{full}\n" for full in members.values())
        text += "\n.. toctree::\n   :hidden:\n\n"
        yield (
            cls.__name__,
            text + "".join(f"   {name} <{full}>\n" for name, full in members.items()),
        )
        for name, full in members.items():
            yield full, page(full, cls, directive_for(cls, name), full)


def write_pages(app):
    folder = Path(app.srcdir) / "reference" / "generated"
    folder.mkdir(exist_ok=True)
    for name, text in pages():
        with FileAvoidWrite(folder / f"{name}.rst") as file:
            file.write(text)


def target_of(text):
    """The public name that `text`, such as `res.epc_table()`, refers to; or None."""
    call = CALL.fullmatch(text)
    if call is None:
        return None
    receiver, name = call["receiver"], call["name"]
    for thing in [*CLASSES, *FUNCTIONS]:
        if name == thing.__name__:
            return path_of(thing)
    if receiver in ("pd", "np") or not (receiver or call["arguments"]):
        return None  # a bare word may be a column or an argument
    named = [cls for cls in CLASSES if receiver == cls.__name__ or RECEIVERS.get(receiver) is cls]
    owners = [cls for cls in named or CLASSES if name in members_of(cls)]
    return f"{path_of(owners[0])}.{name}" if owners else None


def link_names(app, doctree):
    for literal in list(doctree.findall(nodes.literal)):
        is_linked = isinstance(
            literal.parent, (nodes.reference, addnodes.pending_xref, nodes.title)
        )
        if not is_linked and (target := target_of(literal.astext())):
            link = addnodes.pending_xref(
                refdomain="py", reftype="obj", reftarget=target, refdoc=app.env.docname
            )
            link += literal.deepcopy()
            literal.replace_self(link)


def setup(app):
    app.setup_extension("sphinx.ext.autosummary")
    app.connect("builder-inited", write_pages)
    app.connect("doctree-read", link_names)
    return {"parallel_read_safe": True}
