"""Fits a model once for all the columns that differ only in their clusters and their tests."""

from collections.abc import Hashable
from dataclasses import replace

import pyarrow as pa

from gstar_core.analyses.steps import model_for
from gstar_core.limits import Limits
from gstar_core.model.checks import id_fields
from gstar_core.model.fitted import Model, specification_of
from gstar_core.sample.data_slips import doubtful_ids
from gstar_core.sample.selection import id_parts
from gstar_core.spec.requests import Request


class SharedFits:
    def __init__(self, table: pa.Table, limits: Limits) -> None:
        self.table, self.limits = table, limits
        self._models: dict[Hashable, list[Model]] = {}

    def model(self, request: Request, *, draws_by_row: bool = False) -> Model:
        ids = {
            part
            for names in id_fields(request).values()
            for name in names
            for part in id_parts(name, self.table.schema)
        }
        # Ids bear on the sample only where some are missing, and single rows only where weights repeat them.
        with_gaps = frozenset(name for name in ids if self.table[name].null_count)
        is_repeated = request.weight_type == "frequency" and not request.cluster
        specification = specification_of(request)
        fields = specification.model_dump_json(exclude={"cluster", "hypotheses"})
        key = fields, request.origin.program, with_gaps, is_repeated, draws_by_row
        for model in self._models.setdefault(key, []):
            needs_its_clusters = model.estimator.depends_on_clusters or model.is_panel or draws_by_row
            if model.specification.cluster == request.cluster or not needs_its_clusters:
                return self._for(model, specification, ids)
        self._models[key].append(model_for(request, self.table, self.limits, draws_by_row=draws_by_row))
        return self._models[key][-1]

    @staticmethod
    def _for(model: Model, specification: Request, ids: set[str]) -> Model:
        doubts = (notice for name in sorted(ids) for notice in doubtful_ids(name, model.sample.table))
        sample = replace(model.sample, warnings=(*model.sample.warnings, *doubts))
        return replace(model, specification=specification, sample=sample)
