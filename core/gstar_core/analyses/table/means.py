"""The outcome's mean in a column's sample: overall, among the controls, and in each arm of the treatment."""

from dataclasses import replace

import numpy as np

from gstar_core.arrays import Ints, some_rows
from gstar_core.data.grouping import group_by, is_text
from gstar_core.errors import unsupported
from gstar_core.fit.fitting import outcome_values
from gstar_core.language.syntax import Chain, Name
from gstar_core.language.terms import base_level
from gstar_core.model.fitted import Model
from gstar_core.spec.table import ArmRow

MOST_ARMS = 12


class Means:
    """Weighted as the model's rows are. They are null for a joint fit of several outcomes."""

    def __init__(self, model: Model, treatment: str | None) -> None:
        self.model = model
        self.treatment = treatment
        self.values = None
        if len(model.formula.outcomes) == 1:
            # A linear model's outcome is written as the column less any offsets.
            (outcome,) = model.formula.outcomes
            node = (
                outcome.node.operands[0]
                if isinstance(outcome.node, Chain) and not outcome.name.startswith("I(")
                else outcome.node
            )
            self.values = outcome_values(replace(outcome, node=node), model.sample)

    def _mean(self, rows: Ints | slice) -> float | None:
        if self.values is None:
            return None
        return float(np.average(self.values[rows], weights=some_rows(self.model.sample.weights, rows)))

    @property
    def overall(self) -> float | None:
        """The mean over all rows."""
        return self._mean(slice(None))

    def _arms(self, treatment: str) -> tuple[dict[str, Ints], str | None]:
        """The rows of each value of the treatment, and the controls' value: a factor's base, or else 0."""
        column = self.model.sample.table[treatment]
        known = np.flatnonzero(column.is_valid().to_numpy())
        arms = group_by(treatment, column.take(known), as_ids=False)
        labels = arms.labels(range(arms.count))
        factors = [each for term in self.model.formula.terms for each in term if each.is_factor]
        factor = next((each for each in factors if each.node == Name(treatment)), None)
        control = next((label for label in labels if label in ("0", "False", "false")), None)
        if labels and (factor is not None or is_text(column.type)):
            control = labels[0 if factor is None else base_level(factor, arms)]
        return {label: known[arms.rows_of(place)] for place, label in enumerate(labels)}, control

    @property
    def control(self) -> float | None:
        """The mean over the control rows, if there are any."""
        rows, control = ({}, None) if self.treatment is None else self._arms(self.treatment)
        return None if control is None else self._mean(rows[control])

    def by_arm(self, number: int) -> list[ArmRow]:
        """Each arm's mean and standard deviation, the controls first."""
        assert self.treatment is not None
        assert self.values is not None
        arms, control = self._arms(self.treatment)
        if len(arms) > MOST_ARMS:
            raise unsupported("balance", f"'{self.treatment}' has {len(arms):,} values, which are too many for arms")
        sample = self.model.sample
        records = []
        for arm, rows in sorted(arms.items(), key=lambda item: item[0] != control):
            count = len(rows) if sample.observations is None else round(sample.observations[rows].sum())
            squares = float(np.cov(self.values[rows], aweights=some_rows(sample.weights, rows), ddof=0))
            records.append(
                ArmRow(
                    model=number,
                    treatment=self.treatment,
                    arm=arm,
                    mean=self._mean(rows),
                    std_deviation=np.sqrt(squares * count / (count - 1)) if count > 1 else None,
                    n_obs=count,
                )
            )
        return records
