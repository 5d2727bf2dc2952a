"""Ackerberg, Caves and Frazer (2015): every coefficient comes from the second stage.

    first stage    y = phi(free, state, proxy) + shock
    second stage   E[xi_t(b) z_t] = 0, with omega = phi - f(x; b) and xi its innovation

By default z holds the technology's terms in the current state and the lagged free inputs.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from .._core.arrays import Array, columns, group_sums
from .._core.markov import MarkovStage
from .._core.sample import Needs, Sample
from .._core.technology import DEGREES, Technology, Terms
from .._errors import DataError, FormulaError, require_choice, require_whole
from .base import Block, Estimate, PointFamily, Solution
from .first_stage import FirstStage, gross_output_doubts
from .model import SingleProduct
from .roots import RootFinder
from .second_stage import (
    Inference,
    chosen_instruments,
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
    """

    technology: str = "cobb-douglas"
    degree: int = 3
    motion_degree: int = 3

    _name: ClassVar[str] = "acf"
    _title: ClassVar[str] = "Ackerberg-Caves-Frazer"
    _needs: ClassVar[Needs] = Needs("log(VA) ~ log(L) | log(K) | log(M)", "proxy")

    def __post_init__(self) -> None:
        require_choice("technology", self.technology, list(DEGREES))
        require_whole("degree", self.degree, 1)
        require_whole("motion_degree", self.motion_degree, 1)
        if self.degree < DEGREES[self.technology]:
            raise FormulaError("The first stage must contain the translog: use degree=2 or more.")

    def _solve(self, sample: Sample, start: Any = None) -> Solution:
        return _Solution(self, sample, start)


class _Solution:
    def __init__(self, family: ACF, sample: Sample, start: Any) -> None:
        if start is None:
            require_distinct_inputs(sample)
        self._family, self._sample, names = family, sample, sample.names
        self._terms = start[0] if start else Terms.of(family.technology, sample.inputs.mean(axis=0))
        self._names = self._terms.names(names.inputs) + names.controls
        self._first = FirstStage(sample, np.ones(len(names.free), dtype=bool), family.degree)

        default = self._terms(columns(sample.lag(sample.free), sample.state))
        labels = self._terms.names([f"lag({name})" for name in names.free] + list(names.state))
        self._instruments, self._instrument_names = chosen_instruments(sample, default, labels)
        self._stage = self._second_stage(self._instruments)
        finder = RootFinder(self._stage, sample, lambda b: b[: len(names.inputs)], proxy=True)
        if start:
            self._choice = finder.follow(start[1], self._starts)
        else:
            self._choice = finder.choose(self._starts(), self._extra_lag_pvalue)
        self._b = self._choice.root.b

    def _second_stage(self, instruments: Array) -> MarkovStage:
        sample, degree = self._sample, self._family.motion_degree
        terms = columns(self._terms(sample.inputs), sample.controls)
        level = self._first.level
        return MarkovStage(sample, level, terms, self._names, degree, instruments=instruments)

    def _starts(self) -> Array:
        return start_grid(self._stage.least_squares(), len(self._sample.names.inputs))

    def _infer(self, stage: MarkovStage, b: Array, solves: bool = True) -> Inference:
        equations = stage.equations(b)
        rows = equations.rows + self._first.carry(equations.wrt_level)
        return Inference.of(stage, b, equations, group_sums(rows, self._sample.cluster), solves)

    def _extra_lag_pvalue(self, b: Array) -> float:
        """Test a root against the instruments' own lags. NaN if the panel is too short."""
        more = columns(self._instruments, self._sample.lag(self._instruments))
        try:
            test = self._infer(self._second_stage(more), b).overidentification
        except DataError:
            return np.nan
        return test.pvalue if test else np.nan

    def point(self) -> tuple[Array, dict[str, float]]:
        return self._b, motion_by_name(self._stage, self._b)

    def estimate(self) -> Estimate:
        sample, choice, b = self._sample, self._choice, self._b
        inference = self._infer(self._stage, b, choice.root.candidate.solves)
        coefficients, controls = np.split(b, [len(self._terms.powers)])
        technology = Technology(self._terms, coefficients)
        effects = self._stage.effects(b).shifted(-technology.constant)
        motion = inference.motion(effects.constant)
        diagnostics, doubts = inference.report(sample, self._names)
        return Estimate(
            Block(self._names, b, inference.influence[:, : len(b)]),
            SingleProduct(technology, controls, effects, motion.law, self._first.expected_output()),
            motion,
            start=(self._terms, choice.root),
            raw_params=np.r_[technology.raw_coefficients(), controls],
            converged=choice.root.candidate.solves,
            instruments=self._instrument_names,
            diagnostics=diagnostics | choice.diagnostics(),
            doubts=gross_output_doubts(sample.names) + choice.doubts() + doubts,
            roots=choice.table(self._names),
        )
