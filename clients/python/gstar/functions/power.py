"""`gstar.power`. Written by `python -m tools.reference`, from the request. Do not edit."""

from collections.abc import Sequence
from typing import Literal, Unpack

from gstar.calling import Clusters, Data, NoColumn, ReaderOptions, call
from gstar.functions.choices import Estimator
from gstar.results import Result


def power(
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
    clusters: int | Sequence[int] | None = None,
    treated: float | Sequence[float] | None = None,
    cluster_size: float | Sequence[float] | None = None,
    size_variation: float | None = None,
    cluster_sizes: float | Sequence[float] | None = None,
    icc: float | Sequence[float] | None = None,
    r_squared_between: float | None = None,
    r_squared_within: float | None = None,
    cluster_controls: int | None = None,
    stratum_size: int | None = None,
    strata: str | None = None,
    treatment: str | None = None,
    take_up: float | None = None,
    effect: float | None = None,
    power: float | None = None,
    url: str | None = None,
    api_key: str | None = None,
    **reading: Unpack[ReaderOptions],
) -> Result:
    """What a cluster-randomized trial can detect.

    Before a trial: the smallest detectable effect and a power curve, from a few numbers or from pilot data, with uneven
    clusters and strata. It gives CV2's power by formula, and simulates that of the test which a report would choose.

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
        replications: The number of trials to simulate for each design. The default is `4000`.
        seed: The number that fixes the random draws. Without one, a seed is drawn and returned in `settings`.
        confidence: One less the level of the two-sided test. The default is `0.95`.
        clusters: The number of clusters, treated and control together. With pilot data the default is theirs.
        treated: The share of the clusters that are treated, or from 2 on their number. Default: half, or as in
            `treatment`.
        cluster_size: The mean number of observations in a cluster.
        size_variation: The standard deviation of the clusters' sizes over their mean. The sizes then follow a lognormal
            distribution. The default is `0`.
        cluster_sizes: The size of every cluster, in place of `clusters`, `cluster_size` and `size_variation`.
        icc: The intraclass correlation: the share of the outcome's variance that lies between clusters.
        r_squared_between: The share of the variance between clusters that the controls and strata explain. The default
            is `0`.
        r_squared_within: The share of the variance within clusters that the controls explain. The default is `0`.
        cluster_controls: The number of controls that are constant within clusters. The default is `0`.
        stratum_size: Assign the treatment within strata of so many clusters, each with a fixed effect. 2 makes pairs.
        strata: In pilot data, the column of the strata within which the treatment will be assigned.
        treatment: In pilot data, the pilot's own treatment, which the formula must hold lest its effect count as noise.
        take_up: How much assignment raises the share who get the treatment. Effects are then on those whom it moves.
            The default is `1`.
        effect: The effect at which to give the power, in standard deviations of the outcome. Default: each design's
            `mde`.
        power: The power that defines the smallest detectable effect. The default is `0.8`.
        url: The server that computes. The default is GSTAR_URL, or without that this process.
        api_key: Your key for that server. The default is GSTAR_API_KEY.
        **reading: How to read a file: `separator`, `decimal`, `encoding`, `sheet`, `header_row`, `missing` and
            `member`.

    Raises:
        GstarError: The request is refused. A result's warnings are issued as `GstarWarning`.
    """
    return call("power", locals())
