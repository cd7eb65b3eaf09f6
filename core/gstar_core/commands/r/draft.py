"""An R call's model while its terms are still text."""

from dataclasses import dataclass, fields
from typing import Any

from gstar_core.commands.translation import Translation
from gstar_core.language.grammar import parse
from gstar_core.language.syntax import Number, split


@dataclass(kw_only=True)
class Draft(Translation):
    outcome: Any = ""
    regressors: Any = None
    effects: Any = None
    endogenous: Any = None
    instruments: Any = None

    def __post_init__(self) -> None:
        self.regressors, self.effects, self.endogenous, self.instruments = [], [], [], []

    @property
    def formula(self) -> Any:
        parts = [f"{self.outcome} ~ {self._right}", " + ".join(self.effects)]
        if self.endogenous:
            parts.append(f"{' + '.join(self.endogenous)} ~ {' + '.join(self.instruments)}")
        return " | ".join(filter(None, parts))

    @property
    def _right(self) -> str:
        return " + ".join(self.regressors).replace("+ - ", "- ") or "1"

    def restrict(self, condition: Any) -> None:
        super().restrict(parse(condition, "subset"))

    def as_trees(self) -> Translation:
        translation = Translation(**{each.name: getattr(self, each.name) for each in fields(self)})
        translation.outcome = parse(self.outcome, "formula")
        translation.regressors = [each for each in split(parse(self._right, "formula"), "+") if each != Number(1)]
        for name in ("effects", "endogenous", "instruments"):
            setattr(translation, name, [parse(text, "formula") for text in getattr(self, name)])
        return translation
