"""The public names and their arguments, as plain data.

At a release, `python tests/public_names.py > tests/fixtures/public_names.json` pins them.
"""

import inspect
import json

import pandas as pd

import statsmodels_lca
from statsmodels_lca import LatentClassLL, Population, datasets


def public_objects():
    """One of everything that a program can get hold of."""
    table = datasets.load_dentistry().assign(x=lambda table: table.index % 3)
    model = LatentClassLL.from_formula("y1 + y2 + y3 + y4 + y5", table, freq_weights="count")
    comparison = model.compare_classes(2)
    results = comparison.fits[2]
    instances = [
        model,
        results,
        Population([1.0], {"y1": [0.3], "y2": [0.4]}),
        comparison,
        model.identification(),
        results.score_test("y1:y3"),
        results.bootstrap(5),
        results.bootstrap_lr_test(comparison.fits[1], 2),
        results.three_step("x ~ latent", table),
    ]
    return {type(instance).__name__: instance for instance in instances}


def arguments(member):
    """[name, kind, default] for each argument; None for what is not a function."""
    if not callable(member):
        return None
    return [
        [name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for name, each in inspect.signature(member).parameters.items()
    ]


def members(instance):
    """The public members that the package itself gives `instance`."""
    classes = [cls for cls in type(instance).__mro__ if "statsmodels_lca" in cls.__module__]
    names = {name for cls in classes for name in vars(cls)} | set(vars(instance))
    if isinstance(instance, pd.DataFrame):
        names = {name for name in names if not hasattr(pd.DataFrame, name)}
    names = {name for name in names if not name.startswith("_")}
    if type(instance) in (LatentClassLL, Population):
        names.add("__init__")
    return {name: arguments(getattr(type(instance), name, None)) for name in sorted(names)}


def public_names():
    found = {f"statsmodels_lca.{name}": None for name in statsmodels_lca.__all__}
    found |= {f"datasets.{name}": arguments(getattr(datasets, name)) for name in datasets.__all__}
    for kind, instance in public_objects().items():
        found |= {f"{kind}.{name}": given for name, given in members(instance).items()}
    return found


if __name__ == "__main__":
    lines = [f"{json.dumps(name)}: {json.dumps(given)}" for name, given in public_names().items()]
    print("{\n" + ",\n".join(lines) + "\n}")
