"""The wild cluster bootstraps, the bands that they give, and the pairs cluster bootstrap.

A wild draw gives each group of rows a random weight v, and takes v∘u for the errors, where u are residuals. Its
estimates and its clusters' scores are linear in v. So one pass over the rows finds those linear maps, and then no draw
touches a row. Arrays hold the n draws along their last axis.

`wild.py` picks the form. For least squares, `wild_least_squares.py` chooses the residuals, `reweighted_scores.py`
builds the maps, and `wild_kernel.py` applies them. Instruments and likelihoods have forms of their own. Those must be
worked out again at each null (`wild_search.py`), except for Anderson and Rubin's.
"""

from gstar_core.inference.bootstrap.pairs import pairs_bootstrap
from gstar_core.inference.bootstrap.wild import wild_bootstrap
from gstar_core.inference.bootstrap.wild_options import WildOptions

__all__ = ["WildOptions", "pairs_bootstrap", "wild_bootstrap"]
