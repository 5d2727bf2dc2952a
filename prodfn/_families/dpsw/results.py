"""The results of the dpsw family."""

from __future__ import annotations

from dataclasses import dataclass, replace

from ..._records import record
from ..._results.results import Results
from ..._stages.products.results import ProductResults
from ..._storage.disclosure.levels import Memory
from ..._storage.disclosure.rule import DisclosureRule
from .model import Frontier


@record("results dpsw")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DPSWResults(ProductResults):
    """A dpsw fit. Its elasticities are to the firm's total inputs, at given other outputs."""

    _model: Frontier

    def _without_thin_figures(self, rule: DisclosureRule, memory: Memory) -> Results:
        model = self._model
        parts = []
        labels = [row.product for row in self._by_product.rows] if self._by_product else []
        effect_rows = model.effect_rows(rule.sample)
        for i, part in enumerate(model.parts):
            if labels and rule.forbids(effect_rows[i]):
                rule.withhold_equation(labels[i])
            else:
                constants = rule.by_product(part.constants, part.products)
                parts.append(replace(part, constants=constants))
        others = replace(model.others, log_units=rule.by_product(model.others.log_units))
        res = replace(self, _model=Frontier(others, tuple(parts)))
        return Results._without_thin_figures(res, rule, memory)
