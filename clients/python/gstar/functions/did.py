"""`gstar.did`. Written by `python -m tools.reference`, from the request. Do not edit."""

from collections.abc import Sequence
from typing import Literal, Unpack

from gstar.calling import Clusters, Data, ReaderOptions, call
from gstar.functions.choices import Df, Distribution, Estimator, SmallSample
from gstar.results import Result


def did(
    data: Data = None,
    formula: str | None = None,
    *,
    command: str | None = None,
    cluster: Clusters | None = None,
    subset: str | None = None,
    weights: str | None = None,
    weight_type: Literal["analytic", "probability", "frequency"] | None = None,
    hypotheses: str | Sequence[str] | None = None,
    estimator: Estimator | None = None,
    unit: str | None = None,
    time: str | None = None,
    time_step: float | Literal["unitary", "consecutive"] | None = None,
    drop_singletons: bool | None = None,
    fuller_alpha: float | None = None,
    conventions: Literal["stata", "reghdfe", "ivreg2", "fixest", "sandwich"] | None = None,
    replications: int | None = None,
    seed: int | None = None,
    confidence: float | None = None,
    treatment: str | None = None,
    cohort: str | None = None,
    method: Literal["imputation", "callaway_santanna", "etwfe", "sun_abraham", "twfe"] | None = None,
    adjustment: Literal["doubly_robust", "weighting", "regression"] | None = None,
    comparison: Literal["never", "not_yet"] | None = None,
    anticipation: int | None = None,
    window: int | Sequence[int] | None = None,
    vcov: Literal["CV1", "CV2", "CV3"] | None = None,
    df: Df | None = None,
    rho: float | None = None,
    small_sample: SmallSample | None = None,
    variant: Literal["WCR-C", "WCR-S", "WCR-V", "WCR-B", "WCU-C", "WCU-S", "WCU-V", "WCU-B"] | None = None,
    distribution: Distribution | None = None,
    pre_periods: int | None = None,
    smoothness: float | Sequence[float] | None = None,
    relative_magnitudes: float | Sequence[float] | None = None,
    url: str | None = None,
    api_key: str | None = None,
    **reading: Unpack[ReaderOptions],
) -> Result:
    """Difference-in-differences and event studies.

    For a treatment that units adopt at different dates and then keep: the overall effect, the effects by event time
    with simultaneous bands, those by cohort, and a pre-trend test. The estimator is imputation, Callaway and
    Sant'Anna's, Wooldridge's, Sun and Abraham's, or two-way fixed effects. The tests are chosen as in a report unless
    the request names one.

    A parameter that is left at None is not sent, and so has its default, or what a command or a fit implies.

    Args:
        data: A pandas, polars or Arrow table, a dict of columns, a file's path, or "example:NAME". A fit of statsmodels
            or pyfixest may stand for both the data and the formula.
        formula: The model, as a formula such as `y ~ x | state + year`, or as a Stata or R command.
        command: In place of `formula` and its options: one estimation command of Stata or R, as typed. It is never
            executed.
        cluster: A column, or several for multiway clustering. `[]` makes each row its own cluster. It is required with
            a `formula`.
        subset: The rows to use, such as `year >= 1980 & state not in [2, 15]`.
        weights: The column of weights, or arithmetic such as `I(1 / p)`.
        weight_type: What the weights mean, as in Stata. The default is `analytic`.
        hypotheses: The null hypotheses to test, such as `x1 - 2*x2 = 0.5`. `x` alone means `x = 0`, and commas make a
            joint test.
        estimator: How the model is fitted. `ols` is two-stage least squares if the formula has instruments. The default
            is `ols`.
        unit: The panel's unit. Default: the cluster.
        time: The period: whole numbers, dates, or periods written as 201912, 2019Q4 or Oct 2019.
        time_step: For lags, leads and differences: how far one period is in the units of `time`, or in days if it holds
            dates. `unitary` is the largest step that divides every gap, and `consecutive` makes neighbours of its
            successive values. By default it is read from the data, so that 201912 is just before 202001.
        drop_singletons: Leave out rows that are alone in a fixed-effect level, as reghdfe does. It is off by default.
        fuller_alpha: For `estimator: fuller`. 1 gives the least bias, and 4 about the least mean squared error. The
            default is `1`.
        conventions: The program whose small-sample factor and degrees of freedom to follow, and its handling of
            singletons and of negative multiway variances. A `command` implies its own.
        replications: The number of draws. Where there are no more possible draws than this, all are used. The default
            is `9999`.
        seed: The number that fixes the random draws. Without one, a seed is drawn and returned in `settings`.
        confidence: The coverage of intervals. The default is `0.95`.
        treatment: A column that is 1 from a unit's first treated period on, and else 0. Send this or `cohort`.
        cohort: A column with each unit's first treated period. A unit is never treated if that is missing, is after the
            last period, or is 0 where the periods begin later.
        method: `imputation` predicts each treated row from all untreated ones. `callaway_santanna` compares each
            cohort's change with that of similar controls. `etwfe` and `sun_abraham` are regressions with a dummy for
            each cohort and period. `twfe` is the usual regression on a treatment dummy, which misleads if effects vary.
            The default is `imputation`.
        adjustment: How `callaway_santanna` allows for the controls: by a propensity score (`weighting`), by a
            `regression` of the outcome, or by both. The default is `doubly_robust`.
        comparison: The units that `callaway_santanna` compares a cohort with: the `never` treated, which is the
            default, or also those that are `not_yet` treated. The other methods have no choice.
        anticipation: The number of periods before treatment that may already be affected. They serve as no comparison,
            and get effects of their own, which the overall effect leaves out. The default is `0`.
        window: The first and last event times to show and average. Rows outside it still get effects of their own.
        vcov: The variance. Without this, `df` and `variant`, gstar chooses the tests as a report does.
        df: The degrees of freedom, as in `regression`.
        rho: The correlation at which `df: effective_clusters` takes G* - 1.
        small_sample: CV1's factor, as in `regression`. The default is `xtreg`.
        variant: A wild cluster bootstrap for every test and interval, in place of `vcov`.
        distribution: The distribution of the bootstrap's weights, also for the bands. The default is `auto`.
        pre_periods: Test this many of the last event times before treatment, each by itself. By default all are tested,
            in as many groups as the clusters can bear.
        smoothness: Bounds M for Rambachan and Roth's intervals: by how much the slope of the difference in trends may
            change from one period to the next, in the outcome's units. 0 allows any linear trend.
        relative_magnitudes: Their other bounds: how many times its largest step before treatment the difference in
            trends may move in a period after it. Such as 0.5, 1 and 2.
        url: The server that computes. The default is GSTAR_URL, or without that this process.
        api_key: Your key for that server. The default is GSTAR_API_KEY.
        **reading: How to read a file: `separator`, `decimal`, `encoding`, `sheet`, `header_row`, `missing` and
            `member`.

    Raises:
        GstarError: The request is refused. A result's warnings are issued as `GstarWarning`.
    """
    return call("did", locals())
