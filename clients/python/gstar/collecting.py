"""Collects the fits that the user's own code makes with statsmodels and pyfixest, for an audit."""

import runpy
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import wraps
from importlib import import_module
from importlib.util import find_spec
from os import PathLike
from pathlib import Path
from types import FrameType
from typing import Any

from gstar_core.errors import InputError

_PACKAGES = ("statsmodels", "pyfixest")
_PYFIXEST_FUNCTIONS = ("feols", "fepois", "feglm", "quantreg")


@dataclass(frozen=True)
class CollectedFit:
    """A fit, and the line of the user's code that made it."""

    fit: Any
    line: int


@contextmanager
def collect_fits() -> Iterator[list[CollectedFit]]:
    """Collects every fit of statsmodels or pyfixest that is made inside a `with` block, in loops and functions too.

        with gstar.collect_fits() as fits:
            for outcome in ("score", "passed"):
                pf.feols(f"{outcome} ~ treated", schools, vcov={"CRV1": "school"})
        print(gstar.audit(fits))

    The fits that those packages make for their own ends, such as a first stage, are left out.

    Yields:
        A list that grows as the block runs. Give it to `gstar.audit`.
    """
    fits: list[CollectedFit] = []
    with ExitStack() as undoing:
        for owner, name, record in _methods_that_fit():
            original = vars(owner)[name]
            setattr(owner, name, _recording(original, record, fits))
            undoing.callback(setattr, owner, name, original)
        yield fits


def fits_of_script(script: str | PathLike[str]) -> list[CollectedFit]:
    """Runs the user's Python script as `python script` would, and returns the fits that it made."""
    path = Path(script)
    if not path.is_file():
        raise InputError("unreadable_data", f"cannot read {path}: there is no such file", "script")
    arguments, folders = sys.argv, list(sys.path)
    sys.argv = [str(path)]
    sys.path.insert(0, str(path.resolve().parent))
    try:
        with collect_fits() as fits:
            runpy.run_path(str(path), run_name="__main__")
    except SystemExit as ending:
        if ending.code:
            raise
    finally:
        sys.argv = arguments
        sys.path[:] = folders
    return fits


Record = Callable[[list[CollectedFit], Any, Any, FrameType], None]
"""Takes the list, the object whose method was called, what it returned, and the caller's frame."""


def _methods_that_fit() -> Iterator[tuple[type, str, Record]]:
    """Those of the classes, so that it does not matter how or when the user imported the packages."""
    if find_spec("statsmodels"):
        models = import_module("statsmodels.api")
        for kind in _with_subclasses(import_module("statsmodels.base.model").Model):
            yield from ((kind, name, _record_statsmodels) for name in ("fit", "fit_regularized") if name in vars(kind))
        yield models.regression.linear_model.RegressionResults, "get_robustcov_results", _record_other_errors
    if find_spec("pyfixest"):
        yield import_module("pyfixest.estimation.FixestMulti_").FixestMulti, "_estimate_all_models", _record_pyfixest


def _with_subclasses(kind: type) -> set[type]:
    return {kind}.union(*map(_with_subclasses, kind.__subclasses__()))


def _recording(method: Callable[..., Any], record: Record, fits: list[CollectedFit]) -> Callable[..., Any]:
    @wraps(method)
    def recorded(owner: Any, *arguments: Any, **options: Any) -> Any:
        returned = method(owner, *arguments, **options)
        caller = sys._getframe(1)
        while caller.f_globals is globals() and caller.f_back:  # One block may lie inside another.
            caller = caller.f_back
        record(fits, owner, returned, caller)
        return returned

    return recorded


def _is_the_users(frame: FrameType) -> bool:
    return frame.f_globals.get("__name__", "").partition(".")[0] not in _PACKAGES


def _record_statsmodels(fits: list[CollectedFit], model: Any, fit: Any, caller: FrameType) -> None:
    if _is_the_users(caller):
        # The model holds the user's own frame, whose columns a loop may go on to replace.
        if hasattr(frame := getattr(getattr(model, "data", None), "frame", None), "columns"):
            model.data.frame = frame.copy(deep=False)  # type: ignore[union-attr]
        fits.append(CollectedFit(fit, caller.f_lineno))


def _record_other_errors(fits: list[CollectedFit], earlier: Any, fit: Any, caller: FrameType) -> None:
    """The same fit with other errors takes the place of the first."""
    if _is_the_users(caller):
        fits[:] = [each for each in fits if getattr(each.fit, "_results", each.fit) is not earlier]
        fits.append(CollectedFit(fit, caller.f_lineno))


def _record_pyfixest(fits: list[CollectedFit], estimation: Any, nothing: None, function: FrameType) -> None:
    caller = function.f_back
    if function.f_code.co_name in _PYFIXEST_FUNCTIONS and caller is not None and _is_the_users(caller):
        fits.extend(CollectedFit(fit, caller.f_lineno) for fit in estimation.to_list())
