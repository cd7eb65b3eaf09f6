"""The methods that warnings and errors advise, each with what it needs of the design."""

from typing import Any

from gstar_core.data.grouping import intersection
from gstar_core.fit.refits import refit
from gstar_core.fit.supplies import Supply
from gstar_core.inference.leverage import has_hat, quick_hat_of
from gstar_core.inference.leverage.of_a_model import CV3L_INSTEAD
from gstar_core.inference.leverage.singular_deletions import QUICK_REFITTED_EFFECTS, QUICK_REFITTED_ROWS, refitted_rows
from gstar_core.inference.variance.cv2_weighted import MOST_LOCAL_COLUMNS, most_local_columns
from gstar_core.model.advice import Remedy
from gstar_core.model.fitted import Model
from gstar_core.model.treatment import assignment_behind


def _has_hat(model: Model) -> bool:
    return has_hat(model, intersection(model.dimensions))


def _has_jackknife(model: Model) -> bool:
    return _has_hat(model) or refitted_rows(model) <= QUICK_REFITTED_EFFECTS


def _has_cv3(model: Model) -> bool:
    if model.fit.has(Supply.HAT_MATRIX):
        return _has_jackknife(model)
    if refitted_rows(model) > QUICK_REFITTED_ROWS:
        return False
    # If any deletion cannot be fitted, it is most likely that of the cluster with the most pull or leverage.
    clusters = model.clusters
    pull = (model.fit.scores(clusters) ** 2).sum(axis=1)
    leverage = quick_hat_of(model, clusters).deletions.leverage
    suspects = {pull.argmax(), leverage.argmax()}
    return all(refit(model.fit, (clusters.codes != each).astype(float)) is not None for each in suspects)


def has_cv2(model: Model) -> bool:
    """Whether the model is within the limits of CV2."""
    is_weighted = model.sample.weights_are_not_counts
    fits = not is_weighted or most_local_columns(model.fit.geometry.projection, model.clusters) <= MOST_LOCAL_COLUMNS
    lacks_sums = is_weighted and model.sample.sums is not None and model.sample.sums.nested is not None
    return fits and not lacks_sums and _has_hat(model)


def _has_hansen(model: Model) -> bool:
    return _has_hat(model) and not any(hypothesis.is_joint for hypothesis in model.hypotheses)


def _has_wild_bootstrap(model: Model) -> bool:
    if not model.fit.has(Supply.FIRST_STAGE):
        return True
    stages = model.fit.stages
    named = model.hypotheses if model.specification.hypotheses else []
    return stages.endogenous.shape[1] == 1 and all(each.involved == [stages.n_exogenous] for each in named)


CV3 = Remedy("regression", {"vcov": "CV3"}, suits=_has_cv3)
CV3L = CV3L_INSTEAD
BELL_MCCAFFREY = Remedy("regression", {"vcov": "CV2", "df": "bell_mccaffrey"}, suits=has_cv2)
HANSEN = Remedy("regression", {"vcov": "CV3", "df": "hansen"}, suits=_has_hansen)
WCR_S = Remedy("wild-bootstrap", {"variant": "WCR-S"}, suits=_has_jackknife)
WCR_C = Remedy("wild-bootstrap", {"variant": "WCR-C"}, suits=_has_wild_bootstrap)
PAIRS = Remedy("pairs-bootstrap")


def _testing_only(model: Model, index: int) -> dict[str, Any]:
    """The hypothesis to send in place of the request's, if those name other terms."""
    named = model.hypotheses if model.specification.hypotheses else []
    return {} if all(each.involved == [index] for each in named) else {"hypotheses": model.fit.coefficients[index].name}


def anderson_rubin(model: Model) -> Remedy | None:
    """The bootstrapped Anderson-Rubin test, if the model has one endogenous term."""
    if not model.fit.has(Supply.FIRST_STAGE) or (stages := model.fit.stages).endogenous.shape[1] > 1:
        return None
    two_stage = {} if model.fit.has(Supply.SECOND_STAGE) else {"estimator": "ols"}
    return Remedy("wild-bootstrap", {"anderson_rubin": True} | two_stage | _testing_only(model, stages.n_exogenous))


def randomization(model: Model, index: int | None) -> Remedy | None:
    """Randomization inference, if this coefficient's regressor is a treatment of whole clusters or their paths."""
    if index is None or model.fit.unidentified[index] or not model.fit.has(Supply.HAT_MATRIX):
        return None
    design = assignment_behind(model, model.fit.coefficients[index])
    return None if design is None else Remedy("randomization", design | _testing_only(model, index), suits=_has_hat)
