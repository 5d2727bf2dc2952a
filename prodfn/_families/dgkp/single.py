"""One technology, estimated as in acf on the firm-years that make one product."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._contract.estimate import Diagnostics, ParameterBlock
from ..._core.arrays import Array, Mask, columns, group_sums
from ..._core.sample import Sample
from ..._core.technology import Terms
from ..._diagnostics.check import with_tests
from ..._diagnostics.errors import DataError
from ..._inference.gmm import standard_errors
from ..._stages.control_function.first_stage import FirstStage, proxy_variables
from ..._stages.control_function.roots.root import Root
from ..._stages.control_function.second_stage import chosen_instruments
from ..._stages.markov.equations import MarkovEquations
from ..._stages.markov.inference import MarkovInference, motion_by_name
from ..._stages.products.kinds import absorbing_products, of_controls
from ..._stages.single_product.model import require_distinct_inputs
from .checks import require_signals
from .model import LineTechnology, as_acf
from .options import DGKP
from .prices import Markets, PriceSignals, product_codes
from .roots import Finder
from .selection import Staying
from .stage import PricedStage

_NEGLIGIBLE_SHOCK = 0.01
_PERSISTENT_SHOCK = 0.2
_COLLAPSED = 0.7  # of the output price; the estimate is drawn to one


@dataclass(frozen=True)
class Setting:
    """What all of a fit's technologies share."""

    family: DGKP
    terms: Terms
    deflated: Mask
    markets: Markets | None


@dataclass(frozen=True)
class Start:
    """What a bootstrap draw keeps of the original fit."""

    signals: PriceSignals
    selection: bool
    root: Root


@dataclass(frozen=True)
class Report:
    """One technology's part of the estimate. Influence is by the whole sample's clusters."""

    params: ParameterBlock
    motion: ParameterBlock
    raw_params: Array
    model: LineTechnology
    inference: MarkovInference
    diagnostics: Diagnostics
    doubts: tuple[str, ...]


def _motion_name(name: str) -> str:
    return name.replace("P(exit)", "P(single)")


class SingleProductFit:
    """`rows` marks the firm-years to use, and `seen` the rows whose firm is there next period."""

    def __init__(
        self, setting: Setting, sample: Sample, rows: Mask, seen: Mask, start: Start | None
    ) -> None:
        if not rows.any():
            raise DataError("No firm makes this product alone.")
        family = setting.family
        self._clusters = sample.cluster[rows]
        self._family = family
        self._signals = start.signals if start else PriceSignals.of(sample, rows, setting.markets)
        self.lines = lines = absorbing_products(as_acf(sample.subset(rows), self._signals))
        names = lines.names
        priced = self._signals.names if setting.deflated.any() else ()
        if start is None:
            require_distinct_inputs(lines)
        self.names = setting.terms.names(names.inputs) + priced + names.controls

        inside = np.ones(len(names.free), dtype=bool)
        self._first = FirstStage(lines, inside, family.degree)
        signals = self._signals(lines, self._first.shock)[:, : len(priced)]
        if start is None and priced:
            require_signals(lines, self._signals(lines, np.zeros(len(lines))), self._first)
        variables = columns(proxy_variables(lines, inside), signals)  # repeats are dropped
        required = start.selection if start else None if family.selection else False
        self.staying = Staying(lines, variables, seen[rows], required)
        probit = self.staying.probit

        default = setting.terms(columns(lines.lag(lines.free), lines.state))
        labels = setting.terms.names([f"lag({name})" for name in names.free] + list(names.state))
        instruments, labels = chosen_instruments(lines, default, labels)
        self.instruments = labels + tuple(f"lag({name})" for name in priced)
        self._stage = stage = PricedStage(
            lines,
            self._first.level,
            setting.terms,
            setting.deflated,
            signals,
            self.names,
            family.motion_degree,
            columns(instruments, lines.lag(signals)),
            probit.probability if probit else None,
        )
        finder = Finder(stage)
        if start:
            self.choice = finder.refit(start.root, stage.starts)
        else:
            self.choice = finder.choose(stage.starts())
        self.b = self.choice.root.b
        self._tangent = stage.tangent(self.b)

    @property
    def start(self) -> Start:
        return Start(self._signals, self.staying.probit is not None, self.choice.root)

    @property
    def sound(self) -> bool:
        """Whether the estimate is a technology that can divide inputs and give markups."""
        root = self.choice.root
        return bool(root.candidate.solves and root.admissible and root.elasticities.min() > 0)

    def _collapse_doubts(self) -> tuple[str, ...]:
        """Price is marginal cost times a markup, so p = w - productivity solves the moments too."""
        slope = self._stage.cost_slope(self.b)
        if not (slope > _COLLAPSED and self.choice.root.admissible):
            return ()
        physical = self._family._call(deflated=(), market_share=True)
        return (
            f"The control for input prices has collapsed: it has costs rise by {slope:.2f} of the "
            "output price. As prices follow marginal costs, it then takes out productivity itself, "
            "and what is left says little about that or about markups. If the inputs are physical "
            f"quantities, use {physical}. {self._family._remedy}",
        )

    def motion(self) -> dict[str, float]:
        return {_motion_name(k): v for k, v in motion_by_name(self._tangent, self.b).items()}

    def _infer(self) -> MarkovInference:
        equations = MarkovEquations.at(self._tangent, self.b)
        probit = self.staying.probit
        wrt_level = equations.wrt_level
        if self._signals.markets is not None:  # the first stage also moves the planned share
            through_share = self._stage.wrt_last_signal(self.b) * (self._stage.signals[:, -1] + 1)
            wrt_level = wrt_level * (1 + through_share[:, None])
        totals = equations.totals + self._first.propagate_influence(wrt_level)
        if probit is not None and equations.wrt_source is not None:
            totals += group_sums(probit.influence(equations.wrt_source), self.lines.cluster)
        solves = self.choice.root.candidate.solves
        return MarkovInference.of(self._tangent, self.b, equations, totals, solves)

    def _shock_persistence(self) -> float:
        """The serial correlation of the first stage's residual, or zero if there is none left."""
        shock = self._first.shock
        later = self.lines.back > 0
        if not shock.std() > _NEGLIGIBLE_SHOCK:
            return 0.0
        return float(np.corrcoef(shock[later], shock[self.lines.previous[later]])[0, 1])

    def _shock_doubts(self, persistence: float) -> tuple[str, ...]:
        noise = 3 / np.sqrt(np.count_nonzero(self.lines.back))
        if self.lines.names.extras or not persistence > _PERSISTENT_SHOCK + noise:
            return ()
        return (
            f"What the first stage leaves over persists (serial correlation {persistence:.2f}), so "
            "it is not just an ex-post shock. Markups may differ in ways that the first stage "
            "misses, and the estimated ones then vary too little. Market shares in a column of "
            'your own join the first stage and can reveal them: DGKP(market_share="share").',
        )

    def _model(self) -> LineTechnology:
        """It leaves out a product that just one firm makes alone.

        That product's constant and mean price would be the firm's own productivity and price.
        """
        count = len(self.lines.names.products)
        pairs = np.unique(self.lines.firm.astype(np.int64) * count + product_codes(self.lines))
        shared = np.bincount(pairs % count, minlength=count) > 1
        products = np.flatnonzero(shared)
        prices = self._signals.mean_prices
        technology, slopes, controls = self._stage.split(self.b)
        effects = self._tangent.effects(self.b).shifted(-technology.constant)
        expected = self._first.expected_output()
        return LineTechnology(
            products,
            replace(self._signals, mean_prices=np.where(shared, prices, np.nan)),
            technology,
            slopes,
            controls,
            of_controls(effects),
            replace(expected, effects=of_controls(expected.effects)),
            columns(expected.effects.values[-1][products], effects.values[-1][products]),
        )

    def report(self, clusters: int) -> Report:
        b = self.b
        choice = self.choice
        model = self._model()
        inference = self._infer()
        influence = np.zeros((clusters, inference.influence.shape[1]))
        influence[np.unique(self._clusters)] = inference.influence
        technology, slopes, controls = self._stage.split(b)
        units = np.array([1.0, self._signals.mean_share or 1.0])[: len(slopes)]
        motion = self.motion()
        persistence = self._shock_persistence()
        found = inference.report(self.lines, self.names, self._family)
        diagnostics = with_tests(found.diagnostics, found.checks)
        doubts = found.doubts
        of_roots = choice.doubts(self._family, standard_errors(influence[:, : len(b)]))
        return Report(
            ParameterBlock(self.names, b, influence[:, : len(b)]),
            ParameterBlock(tuple(motion), np.array(list(motion.values())), influence[:, len(b) :]),
            np.r_[technology.raw_coefficients(), slopes / units, controls],
            model,
            inference,
            diagnostics | choice.diagnostics() | {"shock_persistence": persistence},
            of_roots
            + self._collapse_doubts()
            + self.staying.doubts()
            + doubts
            + self._shock_doubts(persistence),
        )
