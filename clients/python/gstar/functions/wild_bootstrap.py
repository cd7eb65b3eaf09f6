"""`gstar.wild_bootstrap`. Written by `python -m tools.reference`, from the request. Do not edit."""

from collections.abc import Sequence
from typing import Literal, Unpack

from gstar.calling import Clusters, Data, NoColumn, ReaderOptions, call
from gstar.functions.choices import Distribution, Estimator, SmallSample, Variant, Vcov
from gstar.results import Result


def wild_bootstrap(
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
    vcov: Vcov | None = None,
    small_sample: SmallSample | None = None,
    multiway: Literal["three_term", "two_term", "max_se", "eigenvalue", "eigenvalue_scaled"] | None = None,
    cluster_factor: Literal["each", "min"] | None = None,
    singular: Literal["keep", "drop"] | None = None,
    tail: Literal["symmetric", "equal", "lower", "upper"] | None = None,
    return_draws: bool | None = None,
    index: bool | None = None,
    variant: Variant | None = None,
    distribution: Distribution | None = None,
    bootstrap_cluster: str | Sequence[str] | None = None,
    anderson_rubin: bool | None = None,
    url: str | None = None,
    api_key: str | None = None,
    **reading: Unpack[ReaderOptions],
) -> Result:
    """The wild cluster bootstrap.

    p-values and confidence sets from the restricted and unrestricted wild cluster bootstraps in variants C, S, V and B.
    With instruments it is the WRE bootstrap, and for likelihood models the score bootstrap or the linearized WCLR and
    WCLU.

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
        tail: Which simulated statistics count against the null. `upper` tests against a larger value. The default is
            `symmetric`.
        return_draws: Also return every simulated statistic, up to 1,000,000 in all. It is off by default.
        index: With several outcomes, also test Anderson's index of them. Write an outcome as `I(-y)` if less is better.
            It is off by default.
        variant: WCR imposes the null and WCU does not. S and B draw from jackknifed scores; V and B studentize by CV3.
            WCLR and WCLU are their linearized forms for likelihood models. The default is `WCR-C`.
        distribution: The distribution of the weights. `auto` is Webb's up to 12 clusters, else Rademacher. The default
            is `auto`.
        bootstrap_cluster: What shares a weight: a list means the intersection, `[]` a weight per row. Default: the
            dimension with the fewest clusters.
        anderson_rubin: With instruments, bootstrap the Anderson-Rubin test instead of the t test. It is off by default.
        url: The server that computes. The default is GSTAR_URL, or without that this process.
        api_key: Your key for that server. The default is GSTAR_API_KEY.
        **reading: How to read a file: `separator`, `decimal`, `encoding`, `sheet`, `header_row`, `missing` and
            `member`.

    Raises:
        GstarError: The request is refused. A result's warnings are issued as `GstarWarning`.
    """
    return call("wild-bootstrap", locals())
