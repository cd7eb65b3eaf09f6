"""`gstar.table`. Written by `python -m tools.reference`, from the request. Do not edit."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, Unpack

from gstar.calling import Clusters, Data, Models, NoColumn, ReaderOptions, call
from gstar.functions.choices import Df, Distribution, Estimator, SmallSample, Variant, Vcov
from gstar.results import Result


def table(
    data: Data = None,
    formula: Models | None = None,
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
    vcov: Vcov | None = None,
    small_sample: SmallSample | None = None,
    multiway: Literal["three_term", "two_term", "max_se", "eigenvalue", "eigenvalue_scaled"] | None = None,
    cluster_factor: Literal["each", "min"] | None = None,
    singular: Literal["keep", "drop"] | None = None,
    df: Df | None = None,
    rho: float | None = None,
    lags: int | None = None,
    latitude: str | None = None,
    longitude: str | None = None,
    cutoff_km: float | None = None,
    kernel: Literal["uniform", "bartlett"] | None = None,
    margins: str | Sequence[str] | None = None,
    equations: str | Mapping[str, Any] | Sequence[str | Mapping[str, Any]] | None = None,
    strata: str | None = None,
    fpc: str | None = None,
    single_psu: Literal["centered", "certainty"] | None = None,
    return_vcov: bool | None = None,
    brackets: Literal["none", "p_value", "interval", "randomization", "recommended"] | None = None,
    braces: Literal["none", "romano_wolf", "q_value"] | None = None,
    treatment: str | None = None,
    variant: Variant | None = None,
    distribution: Distribution | None = None,
    bootstrap_cluster: str | Sequence[str] | None = None,
    models: Models | None = None,
    keep: str | Sequence[str] | None = None,
    drop: str | Sequence[str] | None = None,
    labels: str | Sequence[str] | Mapping[str, Any] | None = None,
    digits: int | None = None,
    stars: float | Sequence[float] | None = None,
    rows: str | Sequence[str] | Mapping[str, Any] | None = None,
    outcome_mean: bool | None = None,
    outcomes_as_rows: bool | None = None,
    balance: bool | None = None,
    most_columns: int | None = None,
    url: str | None = None,
    api_key: str | None = None,
    **reading: Unpack[ReaderOptions],
) -> Result:
    """Several models in one table for a paper.

    Each model is a formula, a Stata or R command, or a request of its own, and becomes a column with standard errors,
    stars, and perhaps bootstrap p-values or intervals. It can be had as LaTeX, Word or Excel.

    A parameter that is left at None is not sent, and so has its default, or what a command or a fit implies.

    Args:
        data: A pandas, polars or Arrow table, a dict of columns, a file's path, or "example:NAME". A fit of statsmodels
            or pyfixest may stand for both the data and the formula.
        formula: The same as `models`. A mapping gives the models their names.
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
        vcov: The variance estimator. Any letter case; CR1 to CR3 are accepted too. `CV2L` and `CV3L` are CV2 and the
            jackknife of a likelihood model, from its linearization. `regression` also has `driscoll_kraay`, `conley`
            and `dyadic`, for errors that are correlated across any clusters. The default is `CV1`.
        small_sample: CV1's factor: `xtreg` leaves fixed effects nested in the clusters out of K, `areg` counts them,
            `clusters` is G/(G-1), `none` is 1. Likelihood models and several outcomes default to `clusters`. The others
            count K as the programs of those names do. CV3 and iid take some of them too. The default is `xtreg`.
        multiway: How the variances of several cluster columns are combined. `three_term` adds them and subtracts that
            of their intersection, `two_term` only adds, and `max_se` takes the largest of `three_term` and the one-way
            errors. `eigenvalue_scaled` sets negative eigenvalues to zero as reghdfe does; `eigenvalue` does so as
            sandwich does, which depends on the regressors' units. The default is `three_term`.
        cluster_factor: Whether each multiway term uses its own number of clusters or the smallest. The default is
            `each`.
        singular: Whether CV3 keeps or drops the deletion of a cluster without which a reported coefficient cannot be
            estimated. The default is `keep`.
        df: The degrees of freedom. `bell_mccaffrey` and `imbens_kolesar` need CV2, `young` CV1 and `hansen` CV3. The
            default is `clusters`.
        rho: The correlation at which `df: effective_clusters` takes G* - 1. Default: 1, or 0 with cluster fixed
            effects.
        lags: Thompson's (2011) lags for common shocks that persist; they need two cluster columns, one of them `time`.
            With `vcov: driscoll_kraay`, its lags, which are the fourth root of the number of periods if none are sent.
            The default is `0`.
        latitude: For `vcov: conley`, the column of degrees north.
        longitude: For `vcov: conley`, the column of degrees east.
        cutoff_km: For `vcov: conley`, the distance beyond which errors are independent.
        kernel: For `vcov: conley`, whether pairs within the cutoff count fully, or less and less with their distance.
            The default is `uniform`.
        margins: The columns whose average marginal effects go in the table `margins`.
        equations: Further equations with a joint variance, as Stata's `suest`. Each is a formula, or an object with any
            of `name`, `formula`, `subset` and `estimator`.
        strata: Survey strata. The clusters are then the primary sampling units (PSUs).
        fpc: A column with each stratum's sampling rate (at most 1) or its number of PSUs in the population.
        single_psu: A stratum with one PSU is centred on the grand mean, or adds nothing to the variance. The default is
            `centered`.
        return_vcov: Also return the coefficients' variance matrix. It is off by default.
        brackets: What stands under each error: the wild cluster bootstrap's `p_value` or `interval`, the p-value by
            `randomization`, or that of the test `recommended` by the model's report. With the last two, `strata` are
            those within which the treatment was assigned. Default: `p_value` with a `variant`, else none.
        braces: For a formula with several outcomes, the adjusted p-value under the brackets. Default: `romano_wolf` if
            the brackets hold a bootstrap or a randomization test.
        treatment: The column that was assigned. It adds a row with the outcome's mean among the controls.
        variant: The wild bootstrap, as in `wild-bootstrap`. Default: WCR-C.
        distribution: The distribution of the bootstrap's weights. The default is `auto`.
        bootstrap_cluster: What shares a weight in the bootstrap.
        models: The columns. Each is a formula, a Stata or R command, or an object with a `name` and any of the other
            fields.
        keep: The terms to show, in this order; `*` stands for any characters. Default: all but the dummies of C(x).
        drop: The terms to hide.
        labels: What to call terms, outcomes, fixed effects and clusters, as an object or as texts `name = label`.
            Default: the data's own labels.
        digits: Decimal places. A row gets more if its standard error would otherwise have fewer than two digits. The
            default is `3`.
        stars: A p-value gets a star for each of these that it is below. `[]` gives none. The default is `[0.1, 0.05,
            0.01]`.
        rows: Rows of your own, each with a cell for every column or one for all: an object, or texts `name = a; b; c`.
        outcome_mean: Add a row with each outcome's mean. It is off by default.
        outcomes_as_rows: Give each outcome a row, and each term a column. It is off by default.
        balance: A balance table for a formula such as `c(age, female) ~ treated`: a row for each variable, with each
            arm's mean, the differences, and a joint test. It needs `treatment`. It is off by default.
        most_columns: In LaTeX, continue the table below after so many columns. Default: as many as fit a page.
        url: The server that computes. The default is GSTAR_URL, or without that this process.
        api_key: Your key for that server. The default is GSTAR_API_KEY.
        **reading: How to read a file: `separator`, `decimal`, `encoding`, `sheet`, `header_row`, `missing` and
            `member`.

    Raises:
        GstarError: The request is refused. A result's warnings are issued as `GstarWarning`.
    """
    return call("table", locals())
