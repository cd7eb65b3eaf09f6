"""Which term a report tests when the request names none."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from gstar_core.data.grouping import Grouping
from gstar_core.fit.supplies import Supply
from gstar_core.language.syntax import Name
from gstar_core.language.terms import Coefficient, column_of, named_coefficient
from gstar_core.model.column_names import PeriodHint, names_a_group, names_a_trait, names_a_treatment
from gstar_core.model.fitted import Model
from gstar_core.model.panel_structure import ordered_periods, period_column, period_hint_of, whole_columns
from gstar_core.model.treatment import assignment_behind, columns_of, dummy_rows, involves
from gstar_core.sample.assignment import Assignment

MOST_ARMS = 10
"""A factor with more levels is a set of controls, and no treatment."""
_MOST_CANDIDATES = 50
_MOST_DUMMIES = 12
_MOST_RIVALS = 3


@dataclass(frozen=True)
class TestedTerm:
    """A coefficient's name, and why it was chosen."""

    name: str
    role: str
    """Such as "the first regressor"."""
    rivals: tuple[str, ...] = ()
    """Other terms that the author may have meant."""

    @property
    def doubt(self) -> str | None:
        """A sentence that names the rivals."""
        rivals = self.rivals[:_MOST_RIVALS]
        return f"If you meant {' or '.join(rivals)}, name it in 'hypotheses'." if rivals else None


def tested_term(model: Model, treatment: str | None) -> TestedTerm:
    """The term that a reader would take for the effect of interest. docs/report.md gives the order of the rules."""
    fit = model.fit
    schema = model.sample.table.schema
    if treatment is not None and (terms := [each for each in fit.coefficients if involves(each, treatment, schema)]):
        fullest = _fullest(terms)
        return TestedTerm(
            fullest.name, "the treatment's fullest interaction" if len(fullest.key) > 1 else "the treatment"
        )
    if fit.has(Supply.FIRST_STAGE):
        return TestedTerm(fit.coefficients[fit.stages.n_exogenous].name, "the instrumented term")

    leading = _leading_regressor(model)
    first = next(each for each in fit.coefficients if each.name == leading.name)
    products = _products(model)
    changes = [each for each, factors in products.items() if _is_a_groups_change(model, factors, first)]
    if changes:
        chosen = _fullest(changes)
        if _has_a_period(model, products[chosen]) and not model.specification.declines("time"):
            return TestedTerm(chosen.name, "the interaction, which is the difference in differences")
        return TestedTerm(chosen.name, "the interaction", (first.name,) if first != chosen else ())

    own_columns = set(columns_of(model, first))
    interactions = [each.name for each, factors in products.items() if each != first and own_columns < set(factors)]
    if interactions:
        role = f"{leading.role}, whose coefficient is its effect where the terms that it interacts with are zero"
        return TestedTerm(leading.name, role, tuple(dict.fromkeys((*interactions, *leading.rivals))))
    return leading


def _fullest(terms: list[Coefficient]) -> Coefficient:
    return max(terms, key=lambda each: len(each.key))


def _has_a_period(model: Model, factors: list[str]) -> bool:
    """Whether just one of an interaction's columns is a dummy for the period, as `post` is."""
    are_numbered_arms = len({name.rstrip("0123456789") for name in factors}) < len(factors)
    if are_numbered_arms:
        return False

    def is_a_period(name: str) -> bool:
        values = model.sample.grouping(name)
        hint = period_hint_of(model, name)
        if values.count != 2:
            return False
        # A dummy `T` that whole clusters have is their treatment.
        is_likely = hint is PeriodHint.PERIOD or (hint is PeriodHint.TIME and not model.clusters.nested_in(values))
        return is_likely or name == model.specification.time

    return sum(map(is_a_period, factors)) == 1


def _leading_regressor(model: Model) -> TestedTerm:
    """The first regressor, unless it is a control and a later one has more of a claim."""
    coefficients = model.fit.coefficients
    places = [hypothesis.involved[0] for hypothesis in model.hypotheses]
    # The dummies of C(arm) are no default hypotheses, but may well be the treatment.
    places += [
        index for index, each in enumerate(coefficients) if each.is_control and _has_a_treatments_name(model, each)
    ]
    places = sorted(set(places))
    regressors = [index for index in places if not _is_a_fixed_control(model, index)][:_MOST_CANDIDATES] or places[:1]
    first = coefficients[regressors[0]]
    own_columns = columns_of(model, first)
    treatments = [
        index
        for index in regressors
        if columns_of(model, coefficients[index]) != own_columns and _looks_like_a_treatment(model, index)
    ]

    if not _has_a_treatments_name(model, first):
        for index in treatments:
            if _outranks(model, index, regressors[0]):
                rivals = () if any(map(names_a_trait, own_columns)) else (first.name,)
                return TestedTerm(coefficients[index].name, "which looks like the treatment", rivals)
    role = "the first regressor" if regressors[0] == places[0] else "the first regressor that is no plain control"
    return TestedTerm(first.name, role, tuple(coefficients[index].name for index in treatments))


def _has_a_treatments_name(model: Model, coefficient: Coefficient) -> bool:
    return any(map(names_a_treatment, columns_of(model, coefficient)))


def _is_a_fixed_control(model: Model, index: int) -> bool:
    """Whether a regressor stands for the period, or is one of the dummies for some groups."""
    coefficient = model.fit.coefficients[index]
    names = columns_of(model, coefficient)
    if len(names) != 1 or names_a_treatment(names[0]):
        return False
    name = names[0]
    if all(level is None for _, level in coefficient.key):
        hint = period_hint_of(model, name)
        is_of_time = hint is PeriodHint.PERIOD or (hint is PeriodHint.TIME and period_column(model) == name)
        # A dummy called `post` is the treatment if it begins at different times, or only in some clusters.
        return is_of_time and assignment_behind(model, coefficient) is None
    levels = model.sample.grouping(name)
    if names_a_group(name) or period_hint_of(model, name) is not PeriodHint.NONE or levels.count > MOST_ARMS:
        return True
    return levels.count > 2 and assignment_behind(model, coefficient) is None


def _looks_like_a_treatment(model: Model, index: int) -> bool:
    """Whether a regressor is a dummy that is named as a treatment is, or that whole clusters were given."""
    coefficient = model.fit.coefficients[index]
    names = columns_of(model, coefficient)
    if len(names) != 1 or names_a_trait(names[0]) or dummy_rows(model, index) is None:
        return False
    if names_a_treatment(names[0]):
        return True
    return model.is_clustered and not names_a_group(names[0]) and assignment_behind(model, coefficient) is not None


def _outranks(model: Model, treatment: int, first: int) -> bool:
    """Whether a regressor that looks like a treatment is more likely to be of interest than the first one."""
    coefficient = model.fit.coefficients[treatment]
    first_coefficient = model.fit.coefficients[first]
    first_columns = columns_of(model, first_coefficient)
    if _has_a_treatments_name(model, coefficient):
        return True
    if any(names_a_trait(name) or period_hint_of(model, name) is PeriodHint.EVENT for name in first_columns):
        return True
    if len(first_columns) == 1 and any(level is not None for _, level in first_coefficient.key):
        return model.sample.grouping(first_columns[0]).count > 2
    # What differs within a cluster's period cannot be its policy.
    return _is_adopted(model, treatment) and assignment_behind(model, first_coefficient) is None


def _is_adopted(model: Model, index: int) -> bool:
    """Whether a dummy is a policy that some clusters take up in some period, and keep."""
    time = (assignment_behind(model, model.fit.coefficients[index]) or {}).get("time")
    rows = dummy_rows(model, index)
    if time is None or rows is None:
        return False
    return bool(Assignment(units=model.clusters, doses=rows, periods=ordered_periods(model, time)).adopters.any())


def _products(model: Model) -> dict[Coefficient, list[str]]:
    """The interactions with their columns, and ready-made ones such as `did` in `y ~ treat + post + did`."""
    fit = model.fit
    products = {each: columns_of(model, each) for each in fit.coefficients if len(each.key) > 1 and not each.is_control}
    plain_names = [
        node.name
        for coefficient in (*fit.coefficients, *fit.dropped)
        for node, level in coefficient.key
        if len(coefficient.key) == 1 and level is None and isinstance(node, Name)
    ]
    table = model.sample.table
    columns = {
        name: column_of(named_coefficient(name), table) for name in whole_columns(model, plain_names)[:_MOST_CANDIDATES]
    }
    dummies = [name for name, values in columns.items() if ((values == 0) | (values == 1)).all()][:_MOST_DUMMIES]
    kept = {each.name: each for each in fit.coefficients if each.name in dummies}
    for pair in combinations(dummies, 2):
        product = columns[pair[0]] * columns[pair[1]]
        for name, coefficient in kept.items():
            if name not in pair and np.array_equal(product, columns[name]):
                products.setdefault(coefficient, list(pair))
    return products


def _is_a_groups_change(model: Model, factors: list[str], first: Coefficient) -> bool:
    """Whether the product of these columns may be a group's change over time, which matters more than `first`."""
    shares_a_column = bool(set(columns_of(model, first)) & set(factors))
    if _has_a_period(model, factors):
        return shares_a_column or not _looks_like_a_treatment(model, model.fit.coefficients.index(first))
    if not shares_a_column:
        return False

    # No name tells the period, so one of the dummies that vary within the clusters would have to be it.
    groupings = [model.sample.grouping(name) for name in factors]
    varying = [each for each in groupings if not model.clusters.nested_in(each)]
    periods = [
        each
        for each in varying
        if each.count == 2 and not names_a_trait(each.name) and not names_a_treatment(each.name)
    ]
    if not periods or any(each.count > 2 or names_a_trait(each.name) for each in varying):
        return False
    is_a_panel = any(_splits_every_cluster_alike(model, each) for each in periods)
    return is_a_panel or not all(_could_be_a_coin_toss(model, each) for each in groupings)


def _splits_every_cluster_alike(model: Model, halves: Grouping) -> bool:
    """Whether the clusters' shares of a dummy are far more alike than chance would make them, as in a panel."""
    clusters = model.clusters
    share = halves.codes.mean()
    deviations = clusters.sum(halves.codes.astype(float)) - share * clusters.sizes
    dispersion = np.mean(deviations**2 / (clusters.sizes * share * (1 - share)))
    return bool(dispersion < 0.25)


def _could_be_a_coin_toss(model: Model, arms: Grouping) -> bool:
    """Whether the arms have equal shares of the rows, or of the clusters, to within three standard errors."""
    drawn = arms.take(model.clusters.representative) if model.clusters.nested_in(arms) else arms
    n_draws = len(drawn.codes)
    share = 1 / drawn.count
    return bool(np.abs(drawn.sizes / n_draws - share).max() <= 3 * np.sqrt(share * (1 - share) / n_draws))
