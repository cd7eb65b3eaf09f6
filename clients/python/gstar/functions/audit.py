"""`gstar.audit`. Written by `python -m tools.reference`, from the request. Do not edit."""

from collections.abc import Sequence
from typing import Literal, Unpack

from gstar.calling import Clusters, Data, Models, NoColumn, ReaderOptions, call
from gstar.functions.choices import Estimator
from gstar.results import Result


def audit(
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
    script: str | None = None,
    models: Models | None = None,
    log: str | None = None,
    file_name: str | None = None,
    keep: str | Sequence[str] | None = None,
    url: str | None = None,
    api_key: str | None = None,
    **reading: Unpack[ReaderOptions],
) -> Result:
    """Which results of a paper survive.

    Takes a Stata do-file or a list of models, and sets each regression's printed result beside the one that its report
    would recommend. Regressions that depend on a line which gstar cannot follow are listed, not guessed.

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
        script: The text of a Stata do-file, or in a client its path. It is read, and never executed.
        models: In place of a script: formulas, Stata or R commands, or objects with a `name` and a report's fields.
        log: The text of Stata's log, or in a client its path, against which each regression is checked.
        file_name: The name of the data's file. If the script loads a file of that name, the data stand for it and not
            for the first. The terminal, R, Python and the page send that of a file by themselves.
        keep: The terms to test; `*` stands for any characters. Default: the one that each regression's report would
            test.
        url: The server that computes. The default is GSTAR_URL, or without that this process.
        api_key: Your key for that server. The default is GSTAR_API_KEY.
        **reading: How to read a file: `separator`, `decimal`, `encoding`, `sheet`, `header_row`, `missing` and
            `member`.

    Raises:
        GstarError: The request is refused. A result's warnings are issued as `GstarWarning`.
    """
    return call("audit", locals())
