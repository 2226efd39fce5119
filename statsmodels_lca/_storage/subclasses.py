"""The class of a saved model, and the attributes that a subclass gave it.

A file names no class but that of the results, so the model's is saved as text. It is looked for
among the classes that are defined already; nothing is imported for it.
"""

from typing import Any

from statsmodels.tools.sm_exceptions import ValueWarning

from .._base.notes import Note, listing, warn
from .._fit.bound_model import BoundModel
from .._fit.public_core import Model, ModelCore
from .builtin_values import unpack
from .user_values import decode_each, encode_each, is_setting, report

_OWN_CLASS = "statsmodels_lca.model.LatentClassLL"


def _name(cls: type) -> str:
    return f"{cls.__module__}.{cls.__qualname__}"


def _defined() -> dict[str, type[ModelCore]]:
    """Every class of model by name; of several with one name, the last to be defined."""
    classes: list[type] = [ModelCore]
    for cls in classes:
        classes += cls.__subclasses__()
    return {_name(cls): cls for cls in classes}


def describe(model: ModelCore) -> dict[str, object]:
    """The class and the added attributes of `model`, as built-in values."""
    attributes, lost = encode_each(model._added_attributes)
    if lost:
        report(
            f"The model's attribute {listing(lost)} cannot be saved whole, and is left out. Set it "
            "again after loading."
        )
    return {"class": _name(type(model)), "attributes": attributes, "lost": lost}


def restore_attributes(model: ModelCore, description: Any) -> None:
    """Give `model` the attributes that `describe` found; format 1 has no `description`."""
    if description is None:
        return
    attributes, lost = decode_each(unpack(description["attributes"]))
    vars(model).update(attributes)
    if lost := [*description["lost"], *lost]:
        report(
            f"The model's attribute {listing(lost)} could not be saved whole, or needs a class "
            "that cannot be imported. Set it again."
        )


def model_of(bound: BoundModel, description: Any) -> ModelCore:
    """The model that `describe` described, for `bound`."""
    classes, name = _defined(), _OWN_CLASS if description is None else description["class"]
    if name not in classes:
        text = f"The model was a {name}, which is not defined; it opens as a LatentClassLL."
        warn([Note(f"{text} Import that class before loading.", ValueWarning)])
    cls = classes.get(name, classes[_OWN_CLASS])
    model = cls.__new__(cls)
    model._bound = bound
    restore_attributes(model, description)
    return model


def with_settings_alone(model: Model) -> Model:
    """`model`, less the added attributes that may hold respondents' data."""
    removed = [name for name, value in model._added_attributes.items() if not is_setting(value)]
    for name in removed:
        delattr(model, name)
    if removed:
        report(
            f"The model's attribute {listing(removed)} may hold respondents' data or cannot be "
            "saved whole, so it is removed too. Set it again if you need it."
        )
    return model
