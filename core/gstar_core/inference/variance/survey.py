"""Stratified designs: the variance over primary sampling units (PSUs), including those that the sample leaves empty."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from gstar_core.arrays import Floats
from gstar_core.data.grouping import Grouping, all_rows, intersection
from gstar_core.errors import InputError, listing
from gstar_core.fit.record import Fit
from gstar_core.fit.supplies import Supply
from gstar_core.inference.variance.record import ScoreProducts, Variance
from gstar_core.language.expressions import numbers
from gstar_core.model.findings import Finding
from gstar_core.model.fitted import Model
from gstar_core.model.support import Needs
from gstar_core.sample.selection import Sample, complete_rows
from gstar_core.sample.weights import weight_columns, weight_values

SURVEY = Needs("survey", Supply.SCORES_OF_SINGLE_ROWS)


@dataclass(frozen=True, kw_only=True)
class SurveyDesign:
    """A survey's strata and primary sampling units, over which its variance is taken (methods.md, V10)."""

    psus: Grouping
    """Of the sample's rows; some may be empty."""
    strata: Grouping
    """Of the PSUs."""
    rates: Floats
    centre_single: bool
    population_size: float
    n_empty_strata: int
    """Those without a row of the sample, which are no part of this design."""

    @property
    def df(self) -> int:
        """The PSUs less the strata."""
        return self.psus.count - self.strata.count

    def variance(self, fit: Fit) -> Variance:
        """The variance of a fit's scores between the PSUs of each stratum."""
        part = stratified_part(fit.scores(self.psus), self.strata, self.rates, centre_single=self.centre_single)
        return Variance(candidates=[[part]], df=self.df, is_survey=True)

    def notices(self) -> list[Finding]:
        """The warnings about strata that are empty or have one PSU."""
        notices = []
        if self.n_empty_strata:
            message = (
                f"the sample has no row in {self.n_empty_strata:,} of {self.n_empty_strata + self.strata.count:,} "
                "strata, whose PSUs do not count toward the degrees of freedom"
            )
            notices.append(Finding("empty_strata", message))
        if len(single := np.flatnonzero(self.strata.sizes == 1)):
            done = "centred on the mean over all PSUs" if self.centre_single else "taken as certain, adding no variance"
            message = f"stratum {listing(self.strata.labels(single[:1000]))} has one PSU, which is {done}"
            notices.append(Finding("single_psu", message))
        return notices


def survey_design(
    model: Model, table: pa.Table, strata_column: str | None, fpc: str | None, *, centre_single: bool
) -> SurveyDesign:
    """The design whose PSUs are the model's clusters within these strata. `fpc` names their sampling rates or counts.

    `table` is the whole data: a PSU that the sample leaves empty stays in the design, unless its stratum is empty too.
    """
    psu_columns = model.specification.cluster
    weighted_by = model.specification.weights
    named = [name for name in (*psu_columns, strata_column, fpc) if name is not None]
    frame = complete_rows(table, named + weight_columns(weighted_by, table.schema))
    rows = frame.rows
    strata = all_rows(len(rows)) if strata_column is None else frame.grouping(strata_column)
    is_sampled = np.bincount(strata.codes[np.searchsorted(rows, model.sample.rows)], minlength=strata.count) > 0
    if not is_sampled.all():
        kept = np.flatnonzero(is_sampled[strata.codes])
        frame = frame.take(kept)
        strata = strata.take(kept)
        rows = rows[kept]
    psus = intersection([strata, frame.cells(psu_columns)])
    psu_strata = psus.within(strata)
    if psus.count == strata.count:
        raise InputError(
            "too_few_clusters", "each stratum of the sample has one PSU, which leaves no degrees of freedom", "strata"
        )
    rates = np.zeros(strata.count) if fpc is None else _rates(fpc, frame, strata, psu_strata)
    used = np.searchsorted(rows, model.sample.rows)
    weights = None if weighted_by is None else weight_values(weighted_by, frame.table)[used]
    name = "^".join(filter(None, (strata_column, *psu_columns)))
    return SurveyDesign(
        psus=Grouping(name, psus.codes[used], psus.count, psus.label),
        strata=psu_strata,
        rates=rates,
        centre_single=centre_single,
        population_size=len(used) if weights is None else float(weights.sum()),
        n_empty_strata=int((~is_sampled).sum()),
    )


def _rates(fpc: str, frame: Sample, strata: Grouping, psu_strata: Grouping) -> Floats:
    values = numbers(fpc, frame.table, "fpc") if fpc in frame.table.column_names else np.array([np.nan])
    if len(values) != len(frame.rows) or not strata.holds_constant(values):
        raise InputError("invalid_fpc", f"'{fpc}' must be a column with one value in each stratum", "fpc")
    given = values[strata.representative]
    sampled = psu_strata.sizes
    if (given >= 0).all() and (given <= 1).all():
        return given
    if (given < sampled).any():
        detail = (
            f"'{fpc}' must hold sampling rates from 0 to 1, or counts no smaller than the PSUs sampled in a stratum"
        )
        raise InputError("invalid_fpc", detail, "fpc")
    return sampled / given


def stratified_part(scores: Floats, strata: Grouping, rates: Floats, *, centre_single: bool) -> ScoreProducts:
    """The survey variance from PSU scores, with `strata` grouping the PSUs and a sampling rate for each stratum."""
    sizes = strata.sizes
    means = np.where(sizes[:, None] > 1, strata.sum(scores) / sizes[:, None], scores.mean(axis=0))
    factors = (1 - rates) * np.where(sizes > 1, sizes / np.maximum(sizes - 1, 1), float(centre_single))
    return ScoreProducts(1.0, (scores - means[strata.codes]) * np.sqrt(factors)[strata.codes, None])
