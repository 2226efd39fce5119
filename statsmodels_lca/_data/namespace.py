"""Where a formula finds the names that are not columns."""

import sys
from collections.abc import Mapping

from patsy import EvalEnvironment

from .._base.argument_types import Namespace


def environment(eval_env: Namespace) -> EvalEnvironment:
    """The namespace that `eval_env` means to whoever called the function that calls this."""
    if isinstance(eval_env, EvalEnvironment):
        return eval_env
    if isinstance(eval_env, Mapping):
        return EvalEnvironment([eval_env])
    if eval_env == -1:
        return EvalEnvironment([{}])
    frame = sys._getframe(2 + (eval_env or 0))
    return EvalEnvironment([frame.f_locals, frame.f_globals])
