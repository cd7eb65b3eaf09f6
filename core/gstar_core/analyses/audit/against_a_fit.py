"""Checks that a regression of an audit is the one that the user's own program fitted."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
from scipy.optimize import linear_sum_assignment

from gstar_core.arrays import Floats, Ints
from gstar_core.errors import InputError
from gstar_core.fit.supplies import Supply
from gstar_core.inference.wald.tests import Row
from gstar_core.model.fitted import Model
from gstar_core.spec.audit import ProgramFit


def table_of_fit(fit: ProgramFit, table: pa.Table) -> pa.Table:
    """The part of the data that belongs to one fit, under the names that its model uses."""
    if fit.refusal is not None:
        raise InputError("unsupported_fit", fit.refusal, "models")
    if fit.columns:
        if absent := [sent for sent in fit.columns.values() if sent not in table.schema.names]:
            raise InputError("unknown_column", f"the data have no column '{absent[0][:80]}' for this fit", "models")
        fields = [table.schema.field(sent).with_name(own) for own, sent in fit.columns.items()]
        table = pa.table([table[sent] for sent in fit.columns.values()], schema=pa.schema(fields))
    return table.slice(fit.first_row - 1, fit.n_rows)


def paired(
    own_terms: Sequence[str], own_estimates: Floats, terms: Sequence[str], rows: Sequence[Row], *, is_linear: bool
) -> Ints:
    """For each of a program's coefficients, the place of gstar's that equals it, or -1 if none does.

    Programs spell a dummy in many ways, so a coefficient is known by its name where both have it, and else by its
    value. `rows` hold gstar's estimates and standard errors.
    """
    estimates = np.array([row["estimate"] for row in rows], float)
    errors = np.nan_to_num(np.array([row["std_error"] for row in rows], float))
    own = own_estimates[:, None]

    # Other programs stop their iterations earlier than gstar does.
    allowed = 1e-6 * np.abs(own) + (1e-4 if is_linear else 1e-2) * errors + 1e-300
    distances = np.nan_to_num(np.minimum(np.abs(own - estimates) / allowed, 1e6), nan=1e6)
    is_namesake = np.array(own_terms, object)[:, None] == np.array(terms, object)
    has_a_namesake = is_namesake.any(axis=1)[:, None] | is_namesake.any(axis=0)
    distances[has_a_namesake & ~is_namesake] = 1e9

    owners, partners = linear_sum_assignment(distances)
    places = np.full(len(own_terms), -1)
    places[owners] = np.where(distances[owners, partners] <= 1, partners, -1)
    return places


def printed_by_program(fit: ProgramFit, model: Model, printed: dict[str, Row]) -> dict[str, Row]:
    """The program's own errors and p-values, if it sent any, by gstar's names.

    `printed` holds gstar's test of each coefficient. Another sample or other estimates are refused.
    """
    n_obs = model.sample.n_obs
    if fit.n_obs not in (None, n_obs, n_obs + model.sample.n_dropped.get("separated", 0)):
        cause = f"gstar finds {n_obs:,} rows and your program {fit.n_obs:,.0f}"
        raise _differs(f"{cause}. The data may have changed since the fit, or some rows may have no cluster")

    terms = list(printed)
    is_linear = bool(model.estimator.supplies & (Supply.PLAIN_REGRESSION | Supply.SECOND_STAGE))
    places = paired(fit.terms, np.array(fit.estimates, float), terms, list(printed.values()), is_linear=is_linear)
    for own in np.flatnonzero(places < 0)[:1]:
        raise _differs(
            f"your program's estimate for {fit.terms[own][:80]}, {fit.estimates[own]:.7g}, is not gstar's. The data "
            "may have changed since the fit, or it may not have converged, or have dropped other collinear terms"
        )
    figures = zip(places, fit.std_errors, fit.p_values, strict=False)
    return {terms[place]: {"std_error": std_error, "p_value": p_value} for place, std_error, p_value in figures}


def _differs(detail: str) -> InputError:
    return InputError("differs_from_fit", detail, "models")
