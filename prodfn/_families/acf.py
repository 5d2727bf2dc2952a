"""Ackerberg, Caves and Frazer (2015): every coefficient comes from the second stage.

    first stage    y = phi(free, state, proxy) + shock
    second stage   E[xi_t(b) z_t] = 0, with omega = phi - f(x; b) and xi its innovation

By default z holds the technology's terms in the current state and the lagged free inputs.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np

from .._core.affine import Affine
from .._core.arrays import Array, columns
from .._core.equations import Equations
from .._core.markov import MarkovStage
from .._core.sample import Needs, Sample
from .._core.technology import DEGREES, Technology, Terms
from .._errors import FormulaError, named_numbers, require_choice, require_whole
from .._inference.sandwich import Linearization, standard_errors
from .base import Block, Estimate, PointFamily, Solution
from .batched import BatchedDraws
from .first_stage import FirstStage, gross_output_doubts
from .model import SingleProduct
from .root_finder import RootFinder
from .roots import Reading, Spread
from .second_stage import (
    WEAK_F,
    Inference,
    chosen_instruments,
    extra_lag_pvalue,
    motion_by_name,
    require_distinct_inputs,
    start_grid,
)


@dataclass(frozen=True)
class ACF(PointFamily):
    """Ackerberg, Caves and Frazer (2015), with a global search for the moments' roots.

    Parameters
    ----------
    technology
        "cobb-douglas" or "translog".
    degree
        Of the first stage's polynomial in the inputs and the third part.
    motion_degree
        Of the law of motion's polynomial in lagged productivity.
    root
        Report the root nearest these values, such as ``{"log(L)": 0.6}``. By default it is the
        admissible root whose productivity the proxy follows most closely.
    """

    technology: str = "cobb-douglas"
    degree: int = 3
    motion_degree: int = 3
    root: Mapping[str, float] | None = field(default=None, kw_only=True, hash=False)

    _name: ClassVar[str] = "acf"
    _title: ClassVar[str] = "Ackerberg-Caves-Frazer"
    _needs: ClassVar[Needs] = Needs("log(VA) ~ log(L) | log(K) | log(M)", "proxy")

    def __post_init__(self) -> None:
        require_choice("technology", self.technology, list(DEGREES))
        require_whole("degree", self.degree, 1)
        require_whole("motion_degree", self.motion_degree, 1)
        object.__setattr__(self, "root", named_numbers("root", self.root))
        if self.degree < DEGREES[self.technology]:
            raise FormulaError("The first stage must contain the translog: use degree=2 or more.")

    def _solve(self, sample: Sample, start: Any = None) -> Solution:
        return ACFSolution(self, sample, start)


class ACFSolution:
    def __init__(self, family: ACF, sample: Sample, start: Any) -> None:
        if start is None:
            require_distinct_inputs(sample)
        self._family, self._sample, names = family, sample, sample.names
        self._terms = start[0] if start else Terms.of(family.technology, sample.inputs.mean(axis=0))
        self.names = self._terms.names(names.inputs) + names.controls
        self._first = FirstStage(sample, np.ones(len(names.free), dtype=bool), family.degree)

        instruments, self._instrument_names = self._instruments()
        self._stage = self._second_stage(instruments)
        del instruments
        values, free = Affine.identity(len(self.names)), np.ones(len(names.free), dtype=bool)
        spread = Spread.of(self._terms, sample.inputs)
        reading = Reading(self.names, values, values.rows(slice(len(names.inputs))), free, spread)
        finder = RootFinder(self._stage, sample, reading, proxy=True)
        self.proxy_shortfall = finder.proxy_shortfall
        if start:
            self._choice = finder.follow(start[1], self._starts)
        else:
            self._choice = finder.choose(self._starts(), self._extra_lag_pvalue, family.root)
        self._b = self._choice.root.b

    def _instruments(self) -> tuple[Array, tuple[str, ...]]:
        sample, names = self._sample, self._sample.names
        default = self._terms(columns(sample.lag(sample.free), sample.state))
        labels = self._terms.names([f"lag({name})" for name in names.free] + list(names.state))
        return chosen_instruments(sample, default, labels)

    def _second_stage(self, instruments: Array) -> MarkovStage:
        sample, degree = self._sample, self._family.motion_degree
        terms = columns(self._terms(sample.inputs), sample.controls)
        level = self._first.level
        return MarkovStage(sample, level, terms, self.names, degree, instruments=instruments)

    def _starts(self) -> Array:
        return start_grid(self._stage.least_squares(), len(self._sample.names.inputs))

    def _infer(self, stage: MarkovStage, b: Array, solves: bool = True) -> Inference:
        equations = self._totals(stage, b)
        return Inference.of(stage, b, equations, equations.totals, solves)

    def _totals(self, stage: MarkovStage, b: Array) -> Equations:
        equations = Equations.at(stage, b)
        totals = equations.totals + self._first.carry(equations.wrt_level)
        return replace(equations, totals=totals, wrt_level=totals[:0])  # frees the rows' memory

    def moments(self, b: Array) -> Array:
        """(G, q): each cluster's part in the moments at any b, all other estimates carried in."""
        equations = self._totals(self._stage, b)
        return Linearization(equations.totals, equations.jacobian, equations.leading).moments

    @property
    def moment_count(self) -> int:
        assert self._stage.instruments is not None
        return self._stage.instruments.shape[1]

    def criterion(self, points: Array) -> Array:
        return self._stage.criterion(points)

    @property
    def candidates(self) -> list[Array]:
        """The estimate, then every other root or local minimum."""
        return [self._b, *(r.b for r in self._choice.found if r is not self._choice.root)]

    def search_box(self) -> Array:
        """(p, 2): elasticities from -0.5 to 1.5, and room around the estimate for every term."""
        sample, k = self._sample, len(self._sample.names.inputs)
        second_order = np.ones(len(self._terms.powers) - k)
        reach = np.r_[
            np.full(k, 0.3), second_order, sample.output.std() / sample.controls.std(axis=0)
        ]
        box = self._b[:, None] + np.outer(reach, [-1, 1])
        box[:k] = np.column_stack([box[:k, 0].clip(max=-0.5), box[:k, 1].clip(min=1.5)])
        return box

    def _extra_lag_pvalue(self, b: Array) -> float:
        more = columns(z := self._instruments()[0], self._sample.lag(z))
        return extra_lag_pvalue(lambda: self._second_stage(more), lambda s: self._infer(s, b))

    def point(self) -> tuple[Array, dict[str, float]]:
        return self._b, motion_by_name(self._stage, self._b)

    def batched(self) -> BatchedDraws | None:
        sample, first, stage = self._sample, self._first, self._stage
        if not BatchedDraws.serves(sample, first, stage):
            return None
        order = np.arange(len(self._b))
        choice = self._choice
        return BatchedDraws(
            sample, first, stage, choice.root, self._starts(), order, choice.reading
        )

    def estimate(self) -> Estimate:
        sample, choice, b = self._sample, self._choice, self._b
        inference = self._infer(self._stage, b, choice.root.candidate.solves)
        coefficients, controls = np.split(b, [len(self._terms.powers)])
        technology = Technology(self._terms, coefficients)
        effects = self._stage.effects(b).shifted(-technology.constant)
        motion = inference.motion(effects.constant)
        diagnostics, doubts = inference.report(sample, self.names)
        of_roots = choice.doubts(self._family, standard_errors(inference.influence[:, : len(b)]))
        doubts = gross_output_doubts(sample.names) + of_roots + doubts
        facts = []
        weak = not min(diagnostics.get("first_stage_f", {}).values(), default=0) >= WEAK_F
        if weak or of_roots:
            facts = [("Identification", "may be weak; confidence_set() stays valid if it is")]
        return Estimate(
            Block(self.names, b, inference.influence[:, : len(b)]),
            SingleProduct(technology, controls, effects, motion.law, self._first.expected_output()),
            motion,
            start=(self._terms, choice.root),
            raw_params=np.r_[technology.raw_coefficients(), controls],
            converged=choice.root.candidate.solves,
            instruments=self._instrument_names,
            diagnostics=diagnostics | choice.diagnostics(),
            doubts=doubts,
            facts=tuple(facts),
            roots=choice.table(),
        )
