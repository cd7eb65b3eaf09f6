"""The tests from one estimate for each cluster, by their names."""

from gstar_core.inference.cluster_estimates.adjusted_permutation import adjusted_permutation_tests
from gstar_core.inference.cluster_estimates.conley_taber import conley_taber_tests
from gstar_core.inference.cluster_estimates.donald_lang import donald_lang_tests
from gstar_core.inference.cluster_estimates.ferman_pinto import ferman_pinto_tests
from gstar_core.inference.cluster_estimates.ibragimov_muller import ibragimov_muller_tests
from gstar_core.inference.cluster_estimates.options import NEEDS, EstimateOptions
from gstar_core.inference.cluster_estimates.rearrangement import rearrangement_tests
from gstar_core.inference.cluster_estimates.sign_change import sign_change_tests
from gstar_core.model.findings import Findings
from gstar_core.model.fitted import Model
from gstar_core.model.support import require_one_column
from gstar_core.plans import Plan

FOR_FEW_TREATED = {
    "conley_taber": conley_taber_tests,
    "ferman_pinto": ferman_pinto_tests,
    "rearrangement": rearrangement_tests,
    "adjusted_permutation": adjusted_permutation_tests,
}
"""Those that compare treated with control clusters, and so need a `treatment`."""
_METHODS = {
    "ibragimov_muller": ibragimov_muller_tests,
    "donald_lang": donald_lang_tests,
    "sign_change": sign_change_tests,
    **FOR_FEW_TREATED,
}


def cluster_estimate_tests(model: Model, options: EstimateOptions) -> Plan[Findings]:
    """Tests the model's hypotheses by the options' method."""
    NEEDS.require(model.estimator)
    require_one_column(len(model.specification.cluster), "cluster-estimates")
    return _METHODS[options.method](model, options)
