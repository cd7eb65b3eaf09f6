"""Sets gstar's regression beside the fit that it stands for, so that no difference passes in silence."""

import numpy as np

from gstar.fits.reading import Reading
from gstar_core.analyses.audit.against_a_fit import paired
from gstar_core.errors import InputError
from gstar_core.formats.tables import Dump
from gstar_core.spec.results import Notice

NO_KNOWN_CAUSE = "gstar does not know the cause"


def differences(reading: Reading, result: Dump) -> list[Notice]:
    """Warns if the errors or their degrees of freedom are not the fit's. Refuses another sample or other estimates."""
    n_separated = result["n_dropped"].get("separated", 0)
    n_obs = result["n_obs"] + n_separated
    if n_obs != reading.n_obs:
        raise _differs(
            f"gstar finds {n_obs:,} rows and the fit {reading.n_obs:,.0f}. It leaves out rows that have no cluster, "
            "empty text or a weight of zero; drop those before you fit"
        )
    is_linear = result["settings"]["estimator"] == "ols"
    rows = _matching_rows(reading, result, is_linear=is_linear)
    if (own := reading.errors) is None:
        return []
    causes = list(own.causes)
    if n_separated:
        causes.append(f"the fit counts {n_separated:,} rows that are predicted perfectly, and gstar does not")

    # A likelihood's errors move a little with the step at which its iterations stopped.
    tolerance = 1e-5 if is_linear or causes else 1e-3
    errors = np.array([row["std_error"] for row in rows], float)
    apart = ~np.isclose(own.values, errors, rtol=tolerance, atol=1e-10 * np.nanmax([0, *errors]), equal_nan=True)
    found = []
    if apart.any():
        gaps = np.abs(np.log(np.maximum(own.values, 1e-300)) - np.log(np.maximum(errors, 1e-300)))
        worst = int(np.argmax(np.where(apart, np.nan_to_num(gaps, nan=0), -1)))
        found.append(
            f"the fit's standard error for {reading.estimates.index[worst]} is {own.values[worst]:.6g}, and gstar's "
            f"{errors[worst]:.6g}"
        )
    other_dfs = {row["df"] or np.inf for row in rows if row["p_value"] is not None} - {own.df}
    if other_dfs:
        found.append(f"the fit's tests use {_distribution(own.df)}, and gstar's {_distribution(min(other_dfs))}")
    if not found:
        return []
    return [Notice(code="differs_from_program", message="; ".join([*found, *(causes or [NO_KNOWN_CAUSE])]))]


def _matching_rows(reading: Reading, result: Dump, *, is_linear: bool) -> list[Dump]:
    """gstar's coefficient for each of the fit's: of the same name, or else of the same value."""
    rows = [row for row in result["coefficients"] if row["estimate"] is not None]
    own = reading.estimates
    if len(rows) != len(own):
        raise _differs(
            f"the fit has {len(own):,} coefficients, and gstar finds {len(rows):,}. The fit may have collinear terms. "
            "With data and a formula in its place, gstar's own are shown"
        )
    estimates = np.array(own, float)
    places = paired(list(own.index), estimates, [row["term"] for row in rows], rows, is_linear=is_linear)
    for (name, estimate), place in zip(own.items(), places, strict=True):
        if place < 0:
            raise _differs(
                f"the fit's estimate for {name}, {estimate:.7g}, is not gstar's. The fit may not have converged, "
                "or may have collinear terms. With data and a formula in its place, gstar's own are shown"
            )
    return [rows[place] for place in places]


def _distribution(df: float) -> str:
    return "the normal distribution" if np.isinf(df) else f"{df:,.0f} degrees of freedom"


def _differs(detail: str) -> InputError:
    return InputError("differs_from_fit", detail, "data")
