"""Steps 1 and 2: one technology, estimated as in acf on the firm-years that make one product.

q = phi(inputs, spending on the proxy, p) + epsilon             the first stage
omega = phi - f(x - w) - a_j,    w = gamma_p p + gamma_s share
omega = g(lagged omega, P(single)) + innovation                 the second stage
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._contract.estimate import Findings, ParameterBlock
from ..._core.arrays import Array, Mask, columns
from ..._core.factored import scaled_rows
from ..._core.sample import Sample
from ..._core.technology import Terms
from ..._diagnostics.check import Assumption
from ..._diagnostics.doubt import Doubt, Doubts
from ..._diagnostics.errors import DataError
from ..._inference.gmm import standard_errors
from ..._stages.control_function.first_stage import FirstStage, proxy_variables
from ..._stages.control_function.roots.root import Root
from ..._stages.control_function.second_stage import chosen_instruments
from ..._stages.markov.inference import Equations, MarkovInference, motion_by_name
from ..._stages.products.kinds import absorbing_products, of_controls
from ..._stages.single_product.model import require_distinct_inputs
from .model import LineTechnology, as_acf
from .options import DGKP
from .price_variation import require_signals
from .prices import Markets, PriceSignals, product_codes
from .roots import PricedRootFinder
from .second_stage import PricedStage
from .selection import Staying

_NEGLIGIBLE_SHOCK = 0.01
_PERSISTENT_SHOCK = 0.2
_COLLAPSED = 0.7  # of the output price; the estimate is drawn to one

EX_POST_SHOCK = Assumption(
    "persistent-shock", "Ex-post shock", "what the first stage leaves over does not persist"
).declared()


@dataclass(frozen=True)
class SharedSetup:
    """What all of a fit's technologies share."""

    family: DGKP
    terms: Terms
    deflated: Mask
    markets: Markets | None


@dataclass(frozen=True)
class TechnologyStart:
    """What a bootstrap draw keeps of the original fit."""

    signals: PriceSignals
    selection: bool
    root: Root


@dataclass(frozen=True)
class TechnologyReport:
    """One technology's part of the estimate. Influence is by the whole sample's clusters."""

    params: ParameterBlock
    motion: ParameterBlock
    raw_params: Array
    model: LineTechnology
    inference: MarkovInference
    findings: Findings


def _motion_name(name: str) -> str:
    return name.replace("P(exit)", "P(single)")


class SingleProductFit:
    """One technology, from the firm-years in `rows`.

    `seen` marks the rows whose firm is there next period.
    """

    def __init__(
        self,
        setup: SharedSetup,
        sample: Sample,
        rows: Mask,
        seen: Mask,
        start: TechnologyStart | None,
    ) -> None:
        if not rows.any():
            raise DataError("No firm makes this product alone.")
        self._setup = setup
        self._family = setup.family
        self._clusters = sample.cluster[rows]
        self._signals = start.signals if start else PriceSignals.of(sample, rows, setup.markets)
        self._signal_names = self._signals.names if setup.deflated.any() else ()
        self.lines = lines = absorbing_products(as_acf(sample.subset(rows), self._signals))
        names = lines.names
        self.names = setup.terms.names(names.inputs) + self._signal_names + names.controls
        if start is None:
            require_distinct_inputs(lines)

        self._every_free_input = np.ones(len(names.free), dtype=bool)
        self._first = FirstStage(lines, self._every_free_input, self._family.degree)
        if start is None and self._signal_names:
            require_signals(lines, self._signals(lines, np.zeros(len(lines))), self._first)
        signals = self._signals(lines, self._first.shock)[:, : len(self._signal_names)]
        self.staying = self._selection_probit(signals, seen[rows], start)
        instruments, self.instruments = self._instruments(signals)
        self._stage = self._second_stage(signals, instruments)
        finder = PricedRootFinder(self._stage)
        if start:
            self.choice = finder.refit(start.root, self._stage.starts)
        else:
            self.choice = finder.choose(self._stage.starts())
        self.b = self.choice.root.b
        self._tangent = self._stage.tangent(self.b)

    def _selection_probit(
        self, signals: Array, seen: Mask, start: TechnologyStart | None
    ) -> Staying:
        """P(single), on the first stage's variables and the signals. Repeated ones are dropped."""
        variables = columns(proxy_variables(self.lines, self._every_free_input), signals)
        required = None  # the data decide
        if start:
            required = start.selection
        elif not self._family.selection:
            required = False
        return Staying(self.lines, variables, seen, required)

    def _instruments(self, signals: Array) -> tuple[Array, tuple[str, ...]]:
        """acf's instruments or the user's, then the lagged signals; and their names."""
        lines = self.lines
        terms = self._setup.terms
        default = terms(columns(lines.lag(lines.free), lines.state))
        lagged_free = [f"lag({name})" for name in lines.names.free]
        default_names = terms.names(lagged_free + list(lines.names.state))
        instruments, names = chosen_instruments(lines, default, default_names)
        lagged_signals = tuple(f"lag({name})" for name in self._signal_names)
        return columns(instruments, lines.lag(signals)), names + lagged_signals

    def _second_stage(self, signals: Array, instruments: Array) -> PricedStage:
        """E[instruments * innovation] = 0."""
        probit = self.staying.probit
        return PricedStage(
            self.lines,
            self._first.level,
            self._setup.terms,
            self._setup.deflated,
            signals,
            self.names,
            self._family.motion_degree,
            instruments,
            probit.probability if probit else None,
        )

    @property
    def start(self) -> TechnologyStart:
        return TechnologyStart(self._signals, self.staying.probit is not None, self.choice.root)

    @property
    def fault(self) -> str:
        """Why the estimate cannot divide inputs and give markups, or nothing if it can."""
        root = self.choice.root
        if not root.candidate.solves:
            return "The fit did not converge: the moment conditions have no admissible root"
        if not root.admissible:
            return "No admissible root exists"
        if not root.elasticities.min() > 0:
            return "An elasticity is negative"
        return ""

    def _collapse_doubts(self) -> Doubts:
        """Price is marginal cost times a markup, so p = w - productivity solves the moments too."""
        slope = self._stage.cost_slope(self.b)
        if not (slope > _COLLAPSED and self.choice.root.admissible):
            return ()
        wording = (
            "The control for input prices has collapsed: it has costs rise by {slope:.2f} of the "
            "output price. As prices follow marginal costs, it then takes out productivity itself, "
            "and what is left says little about that or about markups. If the inputs are physical "
            "quantities, use {physical}. {remedy}"
        )
        physical = self._family._call(deflated=(), market_share=True)
        remedy = self._family._remedy
        return (Doubt("price-control", wording, slope=slope, physical=physical, remedy=remedy),)

    def motion(self) -> dict[str, float]:
        """The coefficients of the law of motion g, by name."""
        return {_motion_name(k): v for k, v in motion_by_name(self._tangent, self.b).items()}

    def _infer(self) -> MarkovInference:
        solves = self.choice.root.candidate.solves
        return MarkovInference.of(self._tangent, self.b, self._whole_part, solves)

    def _whole_part(self, equations: Equations) -> Array:
        """Each cluster's moments, and its effect on them through the first stage and probit."""
        probit = self.staying.probit
        wrt_level = equations.wrt_level
        if self._signals.markets is not None:
            # The planned share is in proportion to exp(phi), so d signal / d phi = signal + 1.
            through_share = self._stage.d_omega_d_share(self.b) * (self._stage.signals[:, -1] + 1)
            wrt_level = scaled_rows(wrt_level, 1 + through_share)
        totals = equations.totals + self._first.propagate_influence(wrt_level)
        if probit is not None and equations.wrt_source is not None:
            totals += probit.cluster_effects(equations.wrt_source, self.lines.cluster)
        return totals

    def _shock_persistence(self) -> float:
        """The serial correlation of the first stage's residual, or zero if there is none left."""
        shock = self._first.shock
        later = self.lines.back > 0
        if not shock.std() > _NEGLIGIBLE_SHOCK:
            return 0.0
        return float(np.corrcoef(shock[later], shock[self.lines.previous[later]])[0, 1])

    def _shock_findings(self) -> Findings:
        """The check that the shock does not persist. The user's own shares are its remedy."""
        persistence = self._shock_persistence()
        found = Findings({"shock_persistence": persistence})
        if self.lines.names.extras:
            return found
        noise = 3 / np.sqrt(np.count_nonzero(self.lines.back))
        doubt = None
        if persistence > _PERSISTENT_SHOCK + noise:
            wording = (
                "What the first stage leaves over persists (serial correlation {persistence:.2f}), "
                "so it is not just an ex-post shock. Markups may differ in ways that the first "
                "stage misses, and the estimated ones then vary too little. Market shares in a "
                "column of your own join the first stage and can reveal them: "
                'DGKP(market_share="share").'
            )
            doubt = Doubt(EX_POST_SHOCK.code, wording, persistence=persistence)
        return found + Findings.of(EX_POST_SHOCK.judged(None, doubt))

    def _model(self) -> LineTechnology:
        """The fitted technology, without any product that just one firm makes alone.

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

    def report(self, clusters: int) -> TechnologyReport:
        model = self._model()
        inference = self._infer()
        own = np.hstack([inference.influence[:, : len(self.b)], inference.on_law])
        influence = np.zeros((clusters, own.shape[1]))
        influence[np.unique(self._clusters)] = own
        on_params, on_motion = np.hsplit(influence, [len(self.b)])
        motion = self.motion()
        of_roots = self.choice.doubts(self._family, standard_errors(on_params))
        findings = (
            Findings(doubts=of_roots + self._collapse_doubts() + self.staying.doubts())
            + inference.report(self.lines, self.names, self._family)
            + Findings(self.choice.diagnostics())
            + self._shock_findings()
        )
        return TechnologyReport(
            ParameterBlock(self.names, self.b, on_params),
            ParameterBlock(tuple(motion), np.array(list(motion.values())), on_motion),
            self._raw_params(),
            model,
            inference,
            findings,
        )

    def _raw_params(self) -> Array:
        """The parameters for inputs that are not centered, and for shares as they are."""
        technology, gamma, controls = self._stage.split(self.b)
        units = np.array([1.0, self._signals.mean_share or 1.0])[: len(gamma)]
        return np.r_[technology.raw_coefficients(), gamma / units, controls]
