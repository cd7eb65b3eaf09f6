"""One estimation command on its way to a translation: the parts that all of Stata's estimators read alike."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import pyarrow as pa

from gstar_core.commands.stata.brackets import masked, split
from gstar_core.commands.stata.columns import Variables
from gstar_core.commands.stata.expressions import Expressions
from gstar_core.commands.stata.lines import Line
from gstar_core.commands.stata.options import abbreviates, number_in
from gstar_core.commands.stata.program import Stata, spellings_of
from gstar_core.commands.stata.rules import (
    CountsByDefault,
    DatesInUnits,
    FactorLevels,
    PeriodsAsNumbers,
    Rule,
    SortedAsThePanel,
    SpacesAreText,
)
from gstar_core.commands.stata.settings import Panel, saved_panel
from gstar_core.commands.stata.terms import TermWriter, effect_nodes, node_of
from gstar_core.commands.stata.variances import Vce, read_vce, state_variance
from gstar_core.commands.stata.varlists import XI_TERM, Piece, Term, read_varlist
from gstar_core.commands.stata.xi import XiFactor
from gstar_core.commands.translation import Beside, Translation, not_honoured, unreadable
from gstar_core.data.grouping import is_text
from gstar_core.errors import InputError, in_words
from gstar_core.language.syntax import Chain, Name, Node, Number, Slopes
from gstar_core.language.writing import binary, call, joined, negation
from gstar_core.limits import Limits

_WEIGHTS = {"aw:eights": "aweight", "pw:eights": "pweight", "fw:eights": "fweight", "freq:uency": "fweight"}
_WEIGHT_TYPES = {"aweight": "analytic", "pweight": "probability", "fweight": "frequency"}
_REASONS = {
    "be": "gstar has no between estimator; collapse the data to the units' means, and send regress",
    "mle": "gstar fits random effects by least squares, which is another estimator",
    "pa": "gstar has no population-averaged estimator",
    "h:asconstant": "gstar cannot take the regressors for a constant",
    "const:raints": "gstar fits no constrained model",
    "i:gmm": "gstar's GMM has two steps",
}


@dataclass(frozen=True, kw_only=True)
class Setting:
    """What the lines before a command have declared."""

    panel: Panel | None = None
    sample: str | None = None
    """A column that is 1 in the rows to use, in place of the command's `if` and `in`."""
    has_its_rows: bool = False
    """Whether its `if` and `in` have been worked out already, and are not to be read."""


class Estimation:
    """Fills in a translation. Each estimator first takes the options that are its own, and `finish` does the rest."""

    def __init__(self, line: Line, variables: Variables, setting: Setting, limits: Limits, beside: Beside) -> None:
        self.line = line
        self.options = line.options
        self.variables = variables
        self.setting = setting
        self.limits = limits
        self.beside = beside
        self.translation = Translation(conventions="stata")
        self.program = Stata(xi_prefix=line.xi_prefix or "_I")
        self.varlist = line.varlist
        self.weight_kinds: Sequence[str] = ("aweight", "fweight", "pweight")
        """Those that the command takes. `[w=x]` means the first."""
        self.takes_instruments = False
        self.is_differenced = False
        self.has_ordered_outcome = False
        self.robust_means: list[str] = []
        self.terms: list[Term] = []
        """The regressors and instruments."""
        self.outcome: Piece | None = None
        self.weights: Node | None = None
        self.rules: list[Rule] = []
        self._pieces: list[Piece] = []
        """All that the model has, so that a row which lacks one is left out."""
        self._saved = saved_panel(variables)
        if (panel := setting.panel) is not None:
            self.translation.state(
                **{name: each for name, each in (("unit", panel.unit), ("time", panel.time)) if each}
            )
        self.vce: Vce = read_vce(self.options, self.groups)

    def read_terms(self, text: str) -> list[Term]:
        """The terms of a varlist. A variable that is omitted by `o.` still leaves out the rows that lack it."""
        has_xi = self.line.xi_prefix is not None
        terms = read_varlist(text, self.variables, self.limits, has_xi=has_xi)
        pieces = [piece for term in terms for piece in term]
        if has_xi and (stale := [each.column for each in pieces if each.column.startswith(self.program.xi_prefix)]):
            raise not_honoured(f"'{stale[0]}' under xi:", "xi drops the dummies that it made before")
        self._pieces += pieces
        kept = [term for term in terms if not any(piece.is_left_out for piece in term)]
        return [*kept[:1], *dict.fromkeys(kept[1:])]

    def groups(self, text: str) -> Sequence[str]:
        """The columns of clusters that an option names. `a#b` is their intersection."""
        terms = read_varlist(text.replace('"', " "), self.variables, self.limits)
        if any(
            piece != Piece(column=piece.column, is_factor=piece.is_factor or None) for each in terms for piece in each
        ):
            raise not_honoured(f"the operator among the clusters '{text[:60]}'")
        return ["^".join(piece.column for piece in term) for term in terms]

    def panel_column(self, role: str) -> str | None:
        """The `unit` or the `time`: that of the command or its `xtset`, else that sent, else that saved in the file."""
        column: str | None = self.translation.stated.get(role, getattr(self.beside, role))
        if column is None and self.setting.panel is None:
            column = getattr(self._saved, role)
        return column

    def unit(self) -> str:
        """The panel's id, for a command that needs one."""
        if name := self.options.take("i", "ivar"):
            self.translation.state(unit=self.variables.find(name))
        unit = self.panel_column("unit")
        if unit is None:
            mend = "send it as 'unit', or put the xtset line before the command"
            raise InputError("missing_option", f"{self.line.name} needs the panel's id: {mend}", "unit")
        self.variables.named |= {unit} & self.variables.columns.keys()
        return unit

    def absorb(self) -> None:
        absorbed, *settings = split((self.options.take("a:bsorb") or "").replace('"', " "), ",")
        if unknown := [word for each in settings for word in each.split() if not word.startswith("save")]:
            raise not_honoured(f"'{unknown[0]}' in absorb()")
        effects = effect_nodes(self.read_terms(re.sub(r"\b\w++\s*+=\s*", "", absorbed)), self.variables)
        self.translation.effects += effects
        lasts = [effect.operands[-1] if isinstance(effect, Chain) else effect for effect in effects]
        if effects and all(isinstance(last, Slopes) and not last.with_intercepts for last in lasts):
            self.translation.has_constant = False

    def constant(self) -> None:
        if self.options.has("noc:onstant") and not self.translation.effects:
            self.translation.has_constant = False

    def read_model(self) -> None:
        """Reads the varlist, the qualifiers and the variance."""
        self._variables()
        self._qualifiers()
        state_variance(self.vce, self.translation, self.beside, self.robust_means)

    def finish(self) -> Translation:
        """The translation, once every option has been taken or refused."""
        translation = self.translation
        if level := self.options.take("l:evel"):
            translation.state(confidence=number_in(level) / 100)
        if self.options.has("or", "ir:r", "ef:orm", *["b:eta"] * (self.line.name != "xtreg")):
            self.warn_not_transformed()
        for word in self.line.after_second_comma:
            if word in self.variables.columns:
                raise not_honoured(f"'{word}' after a second comma", "put it among the variables or among the options")
        self.options.take_those_of_the_solver()
        self.options.finish(self.line.name, _REASONS)
        self._lags()
        named = sorted(self.variables.named)
        texts = [
            name for name in named if is_text(self.variables.type(name)) and self.variables.traits(name).is_from_stata
        ]
        first: list[Rule] = [*map(SpacesAreText, texts)]
        first += [DatesInUnits(column, unit) for column, unit in self.variables.in_units.items()]
        spellings = spellings_of(self.terms, self.variables)
        translation.program = replace(self.program, rules=(*first, *self.rules), spellings=spellings)
        translation.named |= self.variables.named
        return translation

    def warn_not_transformed(self) -> None:
        message = "the estimates are coefficients, and neither exponentiated nor standardized"
        self.translation.warn("not_transformed", message)

    def _variables(self) -> None:
        translation = self.translation
        main, endogenous, instruments = parts = [self.read_terms(text) for text in self._around_instruments()]
        if self.is_differenced:
            main, endogenous, instruments = parts = [list(map(_differenced, terms)) for terms in parts]
            self._pieces += [piece for terms in parts for term in terms for piece in term]
        if not main or len(main[0]) > 1 or main[0][0].is_factor:
            raise unreadable("the command must name its outcome first, without a factor operator")
        if bool(endogenous) != bool(instruments):
            raise unreadable("write the instruments as (endogenous = instruments)")
        self.outcome = main.pop(0)[0]
        translation.outcome = self._outcome(self.outcome)
        self.terms = [*main, *endogenous, *instruments]
        self.limits.require("max_design_width", len(self.terms), "the number of terms in the command", "command")
        writer = TermWriter(self.terms, self.variables, self._bases(), has_constant=translation.has_constant)
        exogenous, translation.endogenous, excluded = map(writer.nodes, parts)
        instrumented, included = set(translation.endogenous), set(exogenous)
        translation.regressors[:0] = [each for each in exogenous if each not in instrumented]
        translation.instruments = [each for each in excluded if each not in included] or excluded
        self._leave_out_rows_of_omitted_variables()

    def _around_instruments(self) -> tuple[str, str, str]:
        """The varlist without its `(endogenous = instruments)`, and the two sides of that."""
        text = self.varlist
        for group in re.finditer(r"(?<![.#])\(\0*\)", masked(text)):
            endogenous, equals, instruments = text[group.start() + 1 : group.end() - 1].partition("=")
            if equals and not self.takes_instruments:
                raise unreadable(f"{self.line.name} takes no instruments; use ivregress, ivreg2 or ivreghdfe")
            if equals:
                return f"{text[: group.start()]} {text[group.end() :]}", endogenous, instruments
        return text, "", ""

    def _outcome(self, piece: Piece) -> Node:
        """A factor with declared levels stands for Stata's labelled codes, whose order is all that some models use."""
        is_a_factor = pa.types.is_dictionary(self.variables.type(piece.column))
        if self.has_ordered_outcome and is_a_factor and not piece.is_shifted:
            return Name(piece.column)
        return node_of(piece, self.variables)

    def _bases(self) -> dict[str, str]:
        """By column, the base levels that the data remember. It also notes the rules that each factor is under."""
        by_xi = set()
        for found in XI_TERM.finditer(self.varlist if self.line.xi_prefix is not None else ""):
            by_xi |= {self.variables.find(name) for name in (found[1], found[3] and found[4]) if name}
        bases, expanded = {}, []
        for column in dict.fromkeys(piece.column for term in self.terms for piece in term if piece.is_factor):
            traits = self.variables.traits(column)
            if column in by_xi:
                rule = "" if traits.omit else "frequent" if traits.omits_prevalent else "first"
                omitted = f'"{traits.omit}"' if is_text(self.variables.type(column)) else traits.omit
                bases[column] = "" if rule == "first" else rule or omitted
                expanded.append(XiFactor(column=column, base=rule, has_constant=self.translation.has_constant))
            else:
                bases[column] = traits.base
                self.rules += [] if self.translation.is_own else [FactorLevels(column)]
        self.program = replace(self.program, xi_factors=tuple(expanded))
        return {column: base for column, base in bases.items() if base}

    def _leave_out_rows_of_omitted_variables(self) -> None:
        kept = {(piece.column, piece.lag, piece.differences) for term in self.terms for piece in term}
        left_out = (each for each in self._pieces if each.is_left_out)
        omitted = [each for each in left_out if (each.column, each.lag, each.differences) not in kept]
        if shifted := [each.column for each in omitted if each.is_shifted]:
            raise not_honoured(f"an omitted lag of '{shifted[0]}'")
        if omitted:
            columns = dict.fromkeys(each.column for each in omitted)
            self.translation.restrict(joined("&", [negation(call("missing", Name(each))) for each in columns]))

    def _qualifiers(self) -> None:
        complete = {piece.column for piece in self._pieces if not piece.lag}
        expressions, given = Expressions(self.variables, self.limits, complete), self.line.qualifiers
        if self.setting.sample is not None:
            self.translation.restrict(expressions.subset(f"{self.setting.sample} == 1"))
        elif not self.setting.has_its_rows:
            if "if" in given:
                self.translation.restrict(expressions.subset(given["if"]))
            if "in" in given:
                self.translation.restrict(_rows_in(given["in"]))
            panel = self.setting.panel
            if (expressions.counts_rows or "in" in given) and panel is not None and panel.time is not None:
                self.rules.append(SortedAsThePanel(tuple(filter(None, (panel.unit, panel.time)))))
        if "weight" in given:
            word, _, text = (each.strip() for each in given["weight"].partition("="))
            self.weights = Expressions(self.variables, self.limits).weights(text)
            self.translation.state(weight_type=_WEIGHT_TYPES[self._weight_kind(word, self.weights)])
            self.translation.weigh_by(self.weights)

    def _weight_kind(self, word: str, weights: Node) -> str:
        name = self.line.name
        if not self.weight_kinds:
            raise not_honoured(f"weights with this model of {name}", "Stata takes none either")
        if not word or abbreviates(word, "w:eights"):
            if self.weight_kinds[0] == "fweight":
                self.rules.append(CountsByDefault(weights, name))
            if self.weight_kinds[0] == "fweight" and name == "reghdfe":
                message = (
                    "[w=] was read as fweight, as in reghdfe 6. Earlier versions took aweight; write that for theirs"
                )
                self.translation.warn("weights_read_as", message)
            return self.weight_kinds[0]
        kinds = [kind for form, kind in _WEIGHTS.items() if abbreviates(word, form) and kind in self.weight_kinds]
        if not kinds:
            raise not_honoured(f"the weight '{word[:40]}'", f"for {name}, gstar reads {in_words(self.weight_kinds)}")
        return kinds[0]

    def _lags(self) -> None:
        """Settles the panel, and the length of a period, for a model that has lags, leads or differences."""
        lags = {abs(steps) for piece in self._pieces for steps in (piece.lag, *piece.differences)} - {0}
        time, unit = self.panel_column("time"), self.panel_column("unit")
        if not lags or time is None or time not in self.variables.columns:
            return
        self.translation.state(time=time, **{"unit": unit} if unit else {})
        self.variables.named |= {time, unit or time} & self.variables.columns.keys()
        declared = (each for each in (self.setting.panel, self._saved) if each is not None and each.time == time)
        panel = next(declared, None)
        step = None if panel is None else panel.step(self.variables)
        self.program = replace(
            self.program,
            lags=() if step else tuple(sorted(lags)),
            knows_delta=panel is not None,
            is_one_series=panel is not None and unit is None,
        )
        self.rules.append(PeriodsAsNumbers(time, self.program.lags))
        if step:
            self.translation.implied["time_step"] = step


def _rows_in(text: str) -> Node:
    ends = re.fullmatch(r"([0-9]{1,15}|[fF])(?: ?/ ?([0-9]{1,15}|[lL]))?", text)
    if ends is None:
        raise not_honoured(f"'in {text[:40]}'", "write a range such as in 1/100")
    first = ends[1] if ends[1].isdigit() else "1"
    bounds = zip((">=", "<="), (first, ends[2] or first), strict=True)
    parts: list[Chain] = [binary(call("row_number"), mark, Number(int(end))) for mark, end in bounds if end.isdigit()]
    return joined("&", parts)


def _differenced(term: Term) -> Term:
    if len(term) > 1 or term[0].is_factor:
        raise not_honoured("a factor or an interaction with the option fd", "generate it as variables")
    return (replace(term[0], differences=(*term[0].differences, 1)),)
