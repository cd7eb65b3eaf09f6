"""Hansen's test that the instruments agree about the coefficients."""

import numpy as np
from scipy import special

from gstar_core.fit.record import Fit
from gstar_core.inference.instruments.moments import Moments, NoVarianceError
from gstar_core.model.findings import Finding


def hansen_test(fit: Fit, moments: Moments) -> tuple[dict[str, float], list[Finding]]:
    """The least value of the two-step GMM criterion, unless the estimator has given it (instruments.md).

    The exogenous terms' own moments can always be met, so leaving them out changes nothing but the clusters needed.
    """
    endogenous = fit.stages.endogenous
    residuals = fit.geometry.projection.residuals
    df = moments.instruments.width - endogenous.shape[1]
    if not df or "hansen_j" in fit.statistics or np.isnan(fit.dispersion):
        return {}, []
    try:
        root = np.linalg.cholesky(moments.variance(residuals))
    except NoVarianceError as error:
        return {}, [no_hansen_test(str(error))]
    totals = np.column_stack([moments.totals(column) for column in (*endogenous.T, residuals)])
    statistic = float(np.linalg.qr(np.linalg.solve(root, totals))[1][-1, -1] ** 2)
    return {"hansen_j": statistic, "hansen_df": df, "hansen_p_value": float(special.chdtrc(df, statistic))}, []


def no_hansen_test(cause: str) -> Finding:
    """The warning that the test cannot be had."""
    return Finding("no_instrument_test", f"there is no Hansen test: {cause}")
