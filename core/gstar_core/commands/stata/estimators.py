"""What each of Stata's estimation commands and its own options mean here."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Literal

from gstar_core.commands.stata.estimation import Estimation
from gstar_core.commands.stata.options import abbreviates, number_in
from gstar_core.commands.stata.rules import (
    KeepsSeparatedRows,
    NeedsItsTime,
    NonzeroIsOne,
    OneWeightForEachUnit,
    UnitsInClusters,
)
from gstar_core.commands.stata.variances import Vce, vce_in
from gstar_core.commands.translation import not_honoured, unreadable
from gstar_core.errors import in_words
from gstar_core.language.syntax import Name, descendants
from gstar_core.language.writing import call

_Factor = Literal["xtreg", "xtivreg2", "ivreghdfe"]
_SMALL = {"small_sample": "xtreg", "df": "clusters"}
_LARGE = {"small_sample": "none", "df": "normal"}


def _regress(command: Estimation) -> None:
    command.absorb()
    command.constant()
    if command.translation.effects:
        command.translation.implied["small_sample"] = "areg"
    command.read_model()


def _own(command: Estimation) -> None:
    """The syntax of gstar's own Stata command, which only spells a formula."""
    command.translation.conventions = None
    command.translation.is_own = True
    command.takes_instruments = True
    command.absorb()
    command.read_model()


def _xtreg(command: Estimation) -> None:
    unit = command.unit()
    command.robust_means = [unit]
    if command.line.version is not None and command.line.version < 11:
        raise not_honoured(f"xtreg under version {command.line.version:g}", "its robust variances were others then")
    if command.options.has("fe"):
        _within(command, unit)
        return
    command.options.has("re", "nonest")
    command.weight_kinds = ()
    command.translation.state(estimator="random_effects", unit=unit)
    command.read_model()


def _within(command: Estimation, unit: str) -> None:
    """`xtreg, fe`."""
    counts_effects = command.options.has("dfadj")
    need_not_nest = command.options.has("nonest")
    command.translation.effects.append(Name(unit))
    if counts_effects:
        command.translation.implied["small_sample"] = "areg"
    command.read_model()
    columns = command.variables.columns
    if unit not in columns:
        return
    others = [name for name in command.vce.clusters if name != unit]
    time = command.panel_column("time")
    if time is not None and time in columns:
        command.variables.named.add(time)
        command.rules.append(NeedsItsTime(unit, time, is_certain=not (others or counts_effects or need_not_nest)))
    if command.weights is not None:
        command.rules.append(OneWeightForEachUnit(unit, command.weights))
    if len(command.vce.clusters) == 1 and others and others[0] in columns and not (counts_effects and need_not_nest):
        command.rules.append(UnitsInClusters(unit, others[0], is_waived=need_not_nest))


def _absorbing(command: Estimation) -> None:
    """What reghdfe and ppmlhdfe share."""
    command.translation.conventions = "reghdfe"
    command.absorb()
    command.options.has("noa:bsorb", "noc:onstant", "con:stant")
    if command.options.has("keepsin:gletons"):
        command.translation.state(drop_singletons=False)


def _reghdfe(command: Estimation) -> None:
    _absorbing(command)
    version = "3" if command.options.has("old") else command.options.take("version") or "6"
    if version not in ("3", "5", "6"):
        raise not_honoured(f"version({version[:40]}) of reghdfe")
    if version == "3":
        command.translation.differs("gstar counts the parameters as reghdfe has since its version 5")
    if version == "6":
        command.weight_kinds = ("fweight", "aweight", "pweight")
    command.read_model()


def _ppmlhdfe(command: Estimation) -> None:
    _absorbing(command)
    command.weight_kinds = ("pweight", "fweight")
    command.translation.implied["cluster"] = []
    _index_model(command, "poisson")


def _instrumented(command: Estimation, small_sample: _Factor = "xtreg", *, is_small: bool) -> None:
    """What all commands with instruments share. Their first stages have the small-sample factor in any case."""
    command.takes_instruments = True
    command.constant()
    command.translation.implied |= _SMALL | {"small_sample": small_sample} if is_small else _LARGE
    if not is_small:
        command.program = replace(command.program, first_stage_factor=small_sample, has_asymptotic_rmse=True)
    command.read_model()


def _ivreg(command: Estimation) -> None:
    _instrumented(command, is_small=True)


def _ivregress(command: Estimation) -> None:
    method, _, command.varlist = command.varlist.partition(" ")
    if method not in ("2sls", "liml", "gmm"):
        raise unreadable("ivregress is followed by 2sls, liml or gmm")
    if method == "gmm":
        _weight_matrix(command)
    elif method == "liml":
        command.translation.state(estimator="liml")
    _instrumented(command, is_small=command.options.has("small"))


def _weight_matrix(command: Estimation) -> None:
    """Each of `wmatrix()` and `vce()` is the default of the other, and without either both are robust."""
    text = command.options.take("wmat:rix")
    own = command.vce if command.vce.kind == "robust" else Vce("robust")
    weighting = vce_in(text, "wmatrix", command.groups) if text else own
    if command.vce.kind and command.vce != weighting:
        why = "gstar's GMM weights the moments by the same variance that it reports"
        raise not_honoured("a vce() of another kind than the weight matrix", why)
    command.vce = weighting
    if weighting.kind != "classical":  # Otherwise it is two-stage least squares.
        command.translation.state(estimator="gmm")


def _ivreg2(command: Estimation, small_sample: _Factor = "xtreg", *, is_small: bool = False) -> None:
    options, translation = command.options, command.translation
    translation.conventions = "ivreg2"
    options.has("endog:test", "orthog", "red:undant")  # They only add tests.
    is_partialled = options.has("partial", "fwl")
    alpha = options.take("fuller")
    if options.has("liml") or alpha is not None:
        translation.state(
            **{"estimator": "fuller", "fuller_alpha": number_in(alpha)} if alpha else {"estimator": "liml"}
        )
    is_continuous = options.has("cue")
    if options.has("gmm"):  # The older option implies a robust variance.
        command.vce = replace(command.vce, kind=command.vce.kind or "robust")
        is_two_step = True
    else:
        is_two_step = options.has("gmm2s")
    _instrumented(command, small_sample, is_small=options.has("sm:all") or is_small)
    is_classical = "iid" in (translation.implied.get("vcov"), translation.stated.get("vcov"))
    if is_continuous:
        if is_partialled or (translation.effects and command.line.name == "ivreghdfe"):
            raise not_honoured("cue with terms partialled out", "that changes ivreg2's estimates, and not gstar's")
        if is_classical:
            raise not_honoured("cue without robust or cluster()", "liml in its place gives the same estimates")
        translation.state(estimator="cue")
    elif is_two_step and not is_classical:  # Under classical errors, the second step changes nothing.
        translation.state(estimator="gmm")
        translation.differs("gstar takes the second step's residuals for GMM's variance, as ivregress does")


def _xtivreg2(command: Estimation) -> None:
    translation, unit = command.translation, command.unit()
    command.is_differenced = command.options.has("fd")
    if name := command.options.take("t", "tvar"):
        translation.state(time=command.variables.find(name))
    if command.is_differenced == command.options.has("fe"):
        raise unreadable("xtivreg2 needs one of the options fe and fd")
    if not command.is_differenced:
        translation.effects.append(Name(unit))
    translation.implied["drop_singletons"] = not command.is_differenced
    _ivreg2(command, "xtivreg2")
    is_robust = (translation.clusters(command.beside) or translation.implied.get("cluster")) == []
    if is_robust and command.program.has_asymptotic_rmse and not command.is_differenced:
        translation.differs("xtivreg2 corrects its robust variance for the fixed effects even without 'small'")


def _ivreghdfe(command: Estimation) -> None:
    command.absorb()
    if command.options.has("keepsin:gletons"):
        command.translation.state(drop_singletons=False)
    if not command.translation.effects:
        _ivreg2(command)
        return
    command.translation.implied["drop_singletons"] = True
    _ivreg2(command, "ivreghdfe", is_small=True)


def _index_model(command: Estimation, estimator: str) -> None:
    command.translation.state(estimator=estimator)
    command.constant()
    if name := command.options.take("off:set"):
        command.translation.regressors.append(call("offset", Name(command.variables.find(name))))
    if name := command.options.take("e:xposure"):
        command.translation.regressors.append(call("offset", call("log", Name(command.variables.find(name)))))
    command.read_model()


def _likelihood(command: Estimation, estimator: str) -> None:
    command.weight_kinds = ("fweight", "pweight")
    command.has_ordered_outcome = estimator.startswith("ordered")
    _index_model(command, estimator)
    translation = command.translation
    if command.line.name == "logistic" and not command.options.has("coef"):
        command.warn_not_transformed()
    if estimator == "poisson":
        command.rules.append(KeepsSeparatedRows())
    elif not command.has_ordered_outcome and isinstance(outcome := translation.outcome, Name):
        others = [*translation.regressors, *translation.conditions, *filter(None, [command.weights])]
        if outcome.name not in command.vce.clusters and all(outcome not in descendants(each) for each in others):
            command.rules.append(NonzeroIsOne(outcome.name))


_LIKELIHOODS = {
    "logi:t": "logit",
    "logistic": "logit",
    "prob:it": "probit",
    "poisson": "poisson",
    "olog:it": "ordered_logit",
    "oprob:it": "ordered_probit",
}
_COMMANDS: dict[str, Callable[[Estimation], None]] = {
    "reg:ress": _regress,
    "areg": _regress,
    "xtreg": _xtreg,
    "reghdfe": _reghdfe,
    "ivregress": _ivregress,
    "ivreg": _ivreg,
    "ivreg2": _ivreg2,
    "xtivreg2": _xtivreg2,
    "ivreghdfe": _ivreghdfe,
    "ppmlhdfe": _ppmlhdfe,
    **{name: partial(_likelihood, estimator=estimator) for name, estimator in _LIKELIHOODS.items()},
}


def is_an_estimator(name: str) -> bool:
    """Whether gstar reads the command of this name."""
    return any(abbreviates(name, each) for each in _COMMANDS)


def estimator_named(name: str) -> Callable[[Estimation], None]:
    """What reads the command of this name, or the refusal of it."""
    if name == "gstar":
        return _own
    for form, read in _COMMANDS.items():
        if abbreviates(name, form):
            return read
    known = in_words([form.replace(":", "") for form in _COMMANDS])
    raise not_honoured(f"the command '{name[:40]}'", f"of Stata's, gstar reads {known}")
