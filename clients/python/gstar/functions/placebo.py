"""`gstar.placebo`. Written by `python -m tools.reference`, from the request. Do not edit."""

from collections.abc import Sequence
from typing import Literal, Unpack

from gstar.calling import Clusters, Data, NoColumn, ReaderOptions, call
from gstar.functions.choices import Estimator, Methods
from gstar.results import Result


def placebo(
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
    time: str | NoColumn | None = None,
    time_step: float | Literal["unitary", "consecutive"] | None = None,
    drop_singletons: bool | None = None,
    fuller_alpha: float | None = None,
    conventions: Literal["stata", "reghdfe", "ivreg2", "fixest", "sandwich"] | None = None,
    replications: int | None = None,
    seed: int | None = None,
    confidence: float | None = None,
    design: Literal["cluster", "did", "ar1"] | None = None,
    methods: Methods | Sequence[Methods] | None = None,
    levels: str | Sequence[str] | None = None,
    n_treated: int | None = None,
    rho: float | None = None,
    delta: float | None = None,
    bootstrap_replications: int | None = None,
    url: str | None = None,
    api_key: str | None = None,
    **reading: Unpack[ReaderOptions],
) -> Result:
    """Rejection rates for placebo regressors.

    Adds a regressor that is known to be noise to the model, again and again, and counts how often each method rejects
    it at each level of clustering. A method that suits the data rejects about as often as its level.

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
        time: The panel's period: whole numbers, dates, or periods written as 201912, 2019Q4 or Oct 2019. `[]` says that
            there is none, so that none is guessed.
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
        design: The noise regressor: a treatment of whole clusters, laws that start in random periods, or an AR(1)
            series in each cluster. The last two need `time`. The default is `cluster`.
        methods: The tests whose rejections are counted. The default is `["HC1", "CV1", "CV2", "CV3", "WCR-C",
            "WCR-S"]`.
        levels: The columns by which the tests cluster. Default: `cluster`, by which the placebo is assigned.
        n_treated: Treated clusters in each placebo. Default: half.
        rho: The autocorrelation of `ar1`. The default is `0.5`.
        delta: The weight of `ar1`'s cluster series; the rest is independent noise in each row. The default is `0.9`.
        bootstrap_replications: Bootstrap draws for each placebo. The default is `999`.
        url: The server that computes. The default is GSTAR_URL, or without that this process.
        api_key: Your key for that server. The default is GSTAR_API_KEY.
        **reading: How to read a file: `separator`, `decimal`, `encoding`, `sheet`, `header_row`, `missing` and
            `member`.

    Raises:
        GstarError: The request is refused. A result's warnings are issued as `GstarWarning`.
    """
    return call("placebo", locals())
