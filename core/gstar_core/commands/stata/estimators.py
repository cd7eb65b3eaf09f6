"""What each of Stata's estimation commands and its options mean here."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from gstar_core.commands.stata.expressions import Expressions
from gstar_core.commands.stata.lines import Line, read_line
from gstar_core.commands.stata.options import abbreviates
from gstar_core.commands.stata.terms import TermWriter, effect_texts, variable_text
from gstar_core.commands.stata.variances import read_variance
from gstar_core.commands.stata.varlists import Term, column_named, read_varlist
from gstar_core.commands.text import STATA_QUOTED, masked, split
from gstar_core.commands.translation import Beside, Columns, Translation, not_honoured, unreadable
from gstar_core.errors import InputError, in_words
from gstar_core.language.grammar import parse
from gstar_core.language.syntax import Name, Node, written
from gstar_core.limits import Limits

_WEIGHTS = {"aw:eights": "analytic", "w:eights": "analytic", "pw:eights": "probability", "fw:eights": "frequency"}
_SMALL = {"small_sample": "xtreg", "df": "clusters"}


class _Command:
    """Fills in a translation. Each estimator's method takes the options that are its own."""

    def __init__(self, line: Line, columns: Columns, limits: Limits, beside: Beside) -> None:
        self.line, self.options, self.columns, self.limits, self.beside = line, line.options, columns, limits, beside
        self.found = Translation(conventions="stata")
        self.varlist, self.takes_instruments, self.is_differenced = line.varlist, False, False
        self.robust_means: list[str] = []
        for field, name in zip(("unit", "time"), line.panel, strict=False):
            self.found.state(**{field: column_named(name, columns)} if name else {})

    def _terms(self, text: str) -> list[Term]:
        terms = read_varlist(text, self.columns, self.limits, has_xi=self.line.has_xi)
        self.found.named |= {piece.column for term in terms for piece in term}
        return [term for term in terms if not any(piece.is_left_out for piece in term)]

    def _unit(self) -> str:
        if name := self.options.take("i", "ivar"):
            self.found.state(unit=column_named(name, self.columns))
        unit: str | None = self.found.stated.get("unit", self.beside.unit)
        if unit is None:
            detail = (
                f"{self.line.name} needs the panel's id: send it as 'unit', or put the xtset line before the command"
            )
            raise InputError("missing_option", detail, "unit")
        return unit

    def _absorb(self) -> None:
        absorbed, *settings = split((self.options.take("a:bsorb") or "").replace('"', " "), ",", STATA_QUOTED)
        if unknown := [word for each in settings for word in each.split() if not word.startswith("save")]:
            raise not_honoured(f"'{unknown[0]}' in absorb()")
        effects = effect_texts(self._terms(re.sub(r"\b\w+\s*=\s*", "", absorbed)))
        self.found.effects += _trees(effects)
        if effects and all(each.endswith("]]") for each in effects):
            self.found.has_constant = False

    def _constant(self) -> None:
        if self.options.has("noc:onstant") and not self.found.effects:
            self.found.has_constant = False

    def regress(self) -> None:
        self._absorb()
        self._constant()
        self.found.implied |= {"small_sample": "areg"} if self.found.effects else {}

    def own(self) -> None:
        """The ado's own syntax, which only spells a formula."""
        self.found.conventions, self.found.is_own, self.takes_instruments = None, True, True
        self._absorb()

    def xtreg(self) -> None:
        self.robust_means = [unit := self._unit()]
        if self.options.has("fe"):
            self.found.effects.append(Name(unit))
            self.found.implied |= {"small_sample": "areg"} if self.options.has("dfadj") else {}
        else:
            self.options.has("re")
            self.found.state(estimator="random_effects", unit=unit)

    def reghdfe(self) -> None:
        self.found.conventions = "reghdfe"
        self._absorb()
        self.options.has("noa:bsorb", "noc:onstant", "con:stant", "version", "old")
        if self.options.has("keepsin:gletons"):
            self.found.state(drop_singletons=False)

    def ivregress(self) -> None:
        method, _, self.varlist = self.varlist.partition(" ")
        if method not in ("2sls", "liml", "gmm"):
            raise unreadable("ivregress is followed by 2sls, liml or gmm")
        self.found.state(**{} if method == "2sls" else {"estimator": method})
        self.found.implied |= {"cluster": []} if method == "gmm" else {}
        self.ivreg(is_small=self.options.has("small"))

    def ivreg(self, *, is_small: bool = True) -> None:
        self.takes_instruments = True
        self._constant()
        self.found.implied |= _SMALL if is_small else {}

    def ivreg2(self) -> None:
        self.found.conventions = "ivreg2"
        self.ivreg(is_small=self.options.has("sm:all"))
        self.options.has("partial", "fwl")  # It only hides those terms' coefficients.
        alpha, is_liml = self.options.take("fuller"), self.options.has("liml")
        if alpha is not None or is_liml:
            self.found.state(
                **{"estimator": "liml"} if alpha is None else {"estimator": "fuller", "fuller_alpha": _number(alpha)}
            )
        if self.options.has("cue"):
            self.found.state(estimator="cue")
        if self.options.has("gmm2s", "gmm"):
            self.found.state(estimator="gmm")
            self.found.differs("gstar takes the second step's residuals for GMM's variance, as ivregress does")

    def xtivreg2(self) -> None:
        unit, self.is_differenced = self._unit(), self.options.has("fd")
        if name := self.options.take("t", "tvar"):
            self.found.state(time=column_named(name, self.columns))
        if self.is_differenced == self.options.has("fe"):
            raise unreadable("xtivreg2 needs one of the options fe and fd")
        self.found.effects += [] if self.is_differenced else [Name(unit)]
        self.ivreg2()
        self.found.implied |= {"small_sample": "xtivreg2"} if self.found.implied else {}
        self.found.implied["drop_singletons"] = not self.is_differenced

    def ivreghdfe(self) -> None:
        self._absorb()
        self.ivreg2()
        if self.found.effects:
            self.found.implied |= _SMALL | {"small_sample": "ivreghdfe", "drop_singletons": True}
        if self.options.has("keepsin:gletons"):
            self.found.state(drop_singletons=False)

    def likelihood(self, estimator: str) -> None:
        self.found.state(estimator=estimator)
        self._constant()
        for option, form in {"off:set": "offset({})", "e:xposure": "offset(log({}))"}.items():
            if name := self.options.take(option):
                self.found.regressors += _trees([form.format(written(column_named(name, self.columns)))])

    def ppmlhdfe(self) -> None:
        self.reghdfe()
        self.likelihood("poisson")
        self.found.implied["cluster"] = []

    def _variables(self) -> None:
        found, text, inside = self.found, self.varlist, ""
        for group in re.finditer(r"(?<![\w.#])\(\0*\)", masked(text, STATA_QUOTED)):
            if "=" in text[group.start() : group.end()]:
                text, inside = (
                    f"{text[: group.start()]} {text[group.end() :]}",
                    text[group.start() + 1 : group.end() - 1],
                )
                break
        if inside and not self.takes_instruments:
            raise unreadable(f"{self.line.name} takes no instruments; use ivregress, ivreg2 or ivreghdfe")
        parts = [self._terms(each) for each in (text, *inside.partition("=")[::2])]
        if self.is_differenced:
            parts = [list(map(_differenced, terms)) for terms in parts]
        if not parts[0] or len(parts[0][0]) > 1 or parts[0][0][0].is_factor:
            raise unreadable("the command must name its outcome first, without a factor operator")
        if bool(parts[1]) != bool(parts[2]):
            raise unreadable("write the instruments as (endogenous = instruments)")
        found.outcome = parse(variable_text(parts[0].pop(0)[0]), "formula")
        writer = TermWriter([term for terms in parts for term in terms], has_constant=found.has_constant)
        exogenous, found.endogenous, instruments = (_trees(writer.texts(terms)) for terms in parts)
        found.regressors[:0] = [each for each in exogenous if each not in found.endogenous]
        found.instruments = [each for each in instruments if each not in exogenous] or instruments

    def _qualifiers(self) -> None:
        expressions, given = Expressions(self.columns, self.limits), self.line.qualifiers
        if self.line.sample is not None:
            given = {name: text for name, text in given.items() if name == "weight"} | {
                "if": f"{self.line.sample} == 1"
            }
        if "if" in given:
            self.found.restrict(parse(expressions.subset(given["if"]), "subset"))
        if "in" in given:
            if not (ends := re.fullmatch(r"([0-9]{1,15}|[fF])\s*/\s*([0-9]{1,15}|[lL])", given["in"])):
                raise not_honoured(f"'in {given['in']}'", "write a range such as in 1/100")
            bounds = zip((">=", "<="), ends.groups(), strict=True)
            within = " & ".join(f"row_number() {mark} {end}" for mark, end in bounds if end.isdigit())
            self.found.restrict(parse(within or "1 == 1", "subset"))
        if "weight" in given:
            word, _, text = (each.strip() for each in given["weight"].partition("="))
            if not (kinds := [kind for name, kind in _WEIGHTS.items() if abbreviates(word, name)]):
                raise not_honoured(f"the weight '{word}'", "use aweight, pweight or fweight")
            self.found.state(weights=expressions.weights(text), weight_type=kinds[0])
        self.found.named |= expressions.named

    def finish(self) -> Translation:
        found = self.found
        self._variables()
        self._qualifiers()
        read_variance(self.options, found, self._groups, self.beside, self.robust_means)
        if level := self.options.take("l:evel"):
            found.state(confidence=_number(level) / 100)
        if (
            self.options.has("or", "ir:r", "ef:orm", *["b:eta"] * (self.line.name != "xtreg"))
            or self.line.name == "logistic"
        ):
            found.warn("not_transformed", "the estimates are coefficients, and neither exponentiated nor standardized")
        if self.line.name == "xtivreg2" and found.clusters(self.beside) == [] and "df" not in found.implied:
            found.differs("xtivreg2 corrects its robust variance for the fixed effects even without 'small'")
        self.options.finish(self.line.name)
        return found

    def _groups(self, text: str) -> Sequence[str]:
        return ["^".join(piece.column for piece in term) for term in self._terms(text.replace('"', " "))]


def _number(text: str) -> float:
    if not re.fullmatch(r"[0-9]{1,9}(\.[0-9]*)?|\.[0-9]+", text):
        raise unreadable(f"{text[:40]!r} is not a number")
    return float(text)


def _differenced(term: Term) -> Term:
    if len(term) > 1 or term[0].is_factor:
        raise not_honoured("a factor or an interaction with the option fd", "generate it as variables")
    return (replace(term[0], differences=(*term[0].differences, 1)),)


_LIKELIHOODS = {"logi:t": "logit", "logistic": "logit", "prob:it": "probit", "poisson": "poisson"}
_LIKELIHOODS |= {"olog:it": "ordered_logit", "oprob:it": "ordered_probit"}
_COMMANDS: dict[str, Callable[[_Command], None]] = {
    "reg:ress": _Command.regress,
    "areg": _Command.regress,
    "xtreg": _Command.xtreg,
    "reghdfe": _Command.reghdfe,
    "ivregress": _Command.ivregress,
    "ivreg": _Command.ivreg,
    "ivreg2": _Command.ivreg2,
    "xtivreg2": _Command.xtivreg2,
    "ivreghdfe": _Command.ivreghdfe,
    "ppmlhdfe": _Command.ppmlhdfe,
    **{name: partial(_Command.likelihood, estimator=estimator) for name, estimator in _LIKELIHOODS.items()},
}


def translate_stata(text: str, columns: Columns, limits: Limits, beside: Beside) -> Translation:
    line = read_line(text, limits)
    if line.name == "gstar":
        (command := _Command(line, columns, limits, beside)).own()
        return command.finish()
    for name, read_own_options in _COMMANDS.items():
        if abbreviates(line.name, name):
            read_own_options(command := _Command(line, columns, limits, beside))
            return command.finish()
    if "~" in line.varlist[:1] + line.name:
        raise unreadable("this is a formula, so send it as 'formula'")
    known = in_words([name.replace(":", "") for name in _COMMANDS])
    raise not_honoured(f"the command '{line.name[:40]}'", f"of Stata's, gstar reads {known}")


def _trees(texts: list[str]) -> list[Node]:
    return [parse(text, "formula") for text in texts]
