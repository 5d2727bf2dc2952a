"""The proxy estimators' first stage: output on a polynomial that stands in for productivity.

    y = linear free inputs'b + polynomial(state, proxy, other free inputs) + controls + shock

`inside` marks the free inputs that enter the polynomial: all of them in acf, and in op, lp and
wooldridge only one that is also the proxy. Shifters are the terms of first_stage=, which enter as
controls do. N counts the rows, G the clusters, and q the equations of a later stage.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..._core.absorb import ALL, NO_EFFECTS, Absorber, Effects
from ..._core.arrays import Array, Mask, columns, take
from ..._core.factored import Factored
from ..._core.linear import Regression, require_rows
from ..._core.polynomial import Polynomial
from ..._core.sample import Names, Sample
from ..._diagnostics.doubt import Doubt, Doubts
from ..._diagnostics.errors import DataError
from ..._diagnostics.wording import listing, quoted
from ..._records import record

_ROWS_A_BLOCK = 2**15


def own_proxies(names: Names) -> Mask:
    """Which free inputs also stand in the third part, as materials do in gross output."""
    return np.array([name in names.proxies for name in names.free], dtype=bool)


def gross_output_doubts(names: Names) -> Doubts:
    both = [name for name in names.free if name in names.proxies]
    if not both:
        return ()
    doubt = Doubt(
        "gross-output",
        "{both} is both a free input and the proxy. Only persistent differences in its "
        "price identify its coefficient, and without them the estimate is arbitrary (Gandhi, "
        "Navarro and Rivers 2020). The gnr family is made for gross output: "
        '"{output} ~ {flexible} | {others} | {flexible}", where the last part '
        "must be the log of spending in the units of output. For markups, which gnr sets to one, "
        'fit "cost_share" with spending on every input.',
        both=listing(both),
        output=quoted(names.output),
        flexible=" + ".join(map(quoted, both)),
        others=" + ".join(quoted(name) for name in names.inputs if name not in both) or "0",
    )
    return (doubt,)


def proxy_variables(sample: Sample, inside: Mask, rows: slice = ALL) -> Array:
    """What the polynomial is a function of: state inputs, proxies and the `inside` free inputs."""
    names = sample.names
    proxies = [
        sample.proxies[rows, j] for j, name in enumerate(names.proxies) if name not in names.state
    ]
    free = [j for j, name in enumerate(names.free) if inside[j] and name not in names.proxies]
    return columns(sample.state[rows], *proxies, *(sample.free[rows, j] for j in free))


@record("first stage")
@dataclass(frozen=True)
class ExpectedOutput:
    """The fitted first stage, for any sample."""

    inside: Mask  # the free inputs that enter through the polynomial; the others are linear
    polynomial: Polynomial
    center: Array  # of the controls, the shifters and the linear free inputs
    coefficients: Array
    effects: Effects  # of the categorical controls
    shifts: Effects = NO_EFFECTS  # of the categories in first_stage=

    def design(self, sample: Sample, rows: slice) -> Array:
        """The regressors on these rows: the polynomial's terms, and then the linear ones."""
        x = proxy_variables(sample, self.inside, rows)
        if not len(self.center):
            return self.polynomial(x)
        linear = columns(
            sample.controls[rows], sample.shifters[rows], sample.free[rows][:, ~self.inside]
        )
        return self.polynomial(x, linear - self.center)

    def __call__(self, sample: Sample) -> Array:
        blocks = (slice(i, i + _ROWS_A_BLOCK) for i in range(0, len(sample), _ROWS_A_BLOCK))
        fitted = np.concatenate([self.design(sample, rows) @ self.coefficients for rows in blocks])
        return fitted + self.constants(sample)

    def constants(self, sample: Sample) -> Array:
        """(N,): the intercept, with the effects of each row's categories."""
        shifts = self.shifts(sample.shifter_effects)
        return self.effects.constant + self.effects(sample.effects) + shifts


def _unfitted(sample: Sample, inside: Mask, degree: int, linear: Array) -> ExpectedOutput:
    """The first stage's regressors, with no coefficients yet."""
    variables = partial(proxy_variables, sample, inside)
    polynomial = Polynomial.spanning_blocks(variables, len(sample), degree)
    center = sample.weights.mean(columns(sample.controls, sample.shifters, linear))
    return ExpectedOutput(inside, polynomial, center, np.zeros(0), NO_EFFECTS)


def _regress(y: Array, sample: Sample, unfitted: ExpectedOutput, omitted: int) -> Regression:
    """Least squares on all but the last `omitted` regressors, with the categories absorbed."""

    def design(rows: slice) -> Array:
        block = unfitted.design(sample, rows)
        return block[:, : block.shape[1] - omitted]

    absorber = Absorber(np.hstack([sample.effects, sample.shifter_effects]), sample.weights)
    return Regression(design, absorber, "the first stage", y)


def _fitted(
    y: Array, sample: Sample, unfitted: ExpectedOutput, regression: Regression, given: Array | None
) -> tuple[ExpectedOutput, Array]:
    """Expected output with its coefficients and its categories' effects, and the residual."""
    coefficients = regression.own
    residual = regression.times(coefficients)
    np.subtract(y, residual, out=residual)  # in place, to spare a tall panel's memory
    effects = regression.absorber.fit(residual)
    controls = sample.effects.shape[1]
    expected = replace(
        unfitted,
        coefficients=coefficients if given is None else np.r_[coefficients, given],
        effects=Effects(effects.constant, effects.values[:controls]),
        shifts=Effects(0.0, effects.values[controls:]),
    )
    residual -= expected.constants(sample) if effects.values else effects.constant
    return expected, residual


class FirstStage:
    """y = linear free inputs'b + polynomial + controls + shifters + shock, by least squares.

    With `given`, b is that vector and only the rest is estimated. A row that is not proxied has no
    part in the fit. Its shock cannot be told from its productivity, so it stays in the level,
    which does no harm on the later row of a pair: there it only adds to the innovation.
    """

    def __init__(
        self, sample: Sample, inside: Mask, degree: int, given: Array | None = None
    ) -> None:
        self.linear = sample.free[:, ~inside]
        self.estimates_b = given is None
        self._output = sample.output
        self._clusters = int(sample.cluster.max()) + 1
        self._rows = None
        if not (proxied := sample.proxied).all():
            self._rows = np.flatnonzero(proxied)
            sample = sample.copies(self._rows)
        require_rows(len(sample), 1, "the first stage")
        self._cluster = sample.cluster

        linear = self._on_proxied_rows(self.linear)
        unfitted = _unfitted(sample, inside, degree, linear)
        y = sample.output
        if given is not None:
            y = y - sample.weights.centered(linear) @ given
        self._regression = _regress(y, sample, unfitted, omitted=0 if given is None else len(given))
        self._expected, shock = _fitted(y, sample, unfitted, self._regression, given)
        self.shock = self._on_all_rows(shock)

        width = len(self._expected.coefficients)
        self._linear_columns = np.arange(width - linear.shape[1], width)
        self.b = self._expected.coefficients[self._linear_columns]
        if given is None:
            names = np.array(sample.names.free, dtype=object)[~inside]
            dropped = ~np.isin(self._linear_columns, self._regression.kept)
            require_free_variation(names[dropped].tolist())

    def _on_proxied_rows(self, x: Array) -> Array:
        return x if self._rows is None else take(x, self._rows)

    def _on_all_rows(self, x: Array) -> Array:
        """Spread x from the proxied rows to all, with zeros on the others."""
        if self._rows is None:
            return x
        out = np.zeros((len(self._output), *x.shape[1:]), order="F")
        out[self._rows] = x
        return out

    @property
    def level(self) -> Array:
        """Expected output, less the linear free inputs' part."""
        return self._output - self.shock - self.linear @ self.b

    @property
    def polynomial(self) -> Polynomial:
        return self._expected.polynomial

    def expected_output(self) -> ExpectedOutput:
        return self._expected

    def design(self, sample: Sample) -> Array:
        """The columns that have coefficients. The linear free inputs come last."""
        return self._expected.design(sample, ALL)[:, self._regression.kept]

    @property
    def width(self) -> int:
        return self._regression.width

    def fitted(self, x: Array) -> Array:
        """The fitted values of x (N, q) on the same regressors, and x where there is no proxy."""
        return x - self._on_all_rows(self._regression.residuals(self._on_proxied_rows(x)))

    def weights(self) -> Array:
        """(N, linear free inputs): A in b = A'Wy, where W holds the sampling weights."""
        picks = np.eye(self._regression.width)[:, self._linear_columns]
        return self._on_all_rows(self._regression.weights(picks))

    def propagate_influence(
        self, wrt_level: Array | Factored, wrt_shock: Array | None = None
    ) -> Array:
        """Each cluster's effect (G, q) on later equations through the fit, with b held fixed.

        The arguments (N, q) are those equations' derivatives in each row's level and shock. A rise
        in fitted output raises the first and lowers the second, so with D their difference and X
        the regressors, the effect is the sum over the cluster's rows of

            shock_i w_i x_i' (X'WX)^-1 X'D
        """
        wrt: Array | Factored
        if isinstance(wrt_level, Factored):
            wrt = wrt_level if self._rows is None else wrt_level.rows(self._rows)
        else:
            wrt = self._on_proxied_rows(wrt_level if wrt_shock is None else wrt_level - wrt_shock)
        shock = self._on_proxied_rows(self.shock)
        return self._regression.cluster_effects(wrt, shock, self._cluster, self._clusters)


def require_free_variation(spanned: list[str]) -> None:
    """Refuse the linear free inputs that the polynomial spans, if there are any."""
    if not spanned:
        return
    reason = (
        f"{listing(spanned)} is collinear with the polynomial in the state inputs and the "
        "proxy, so its coefficient cannot be estimated (Ackerberg, Caves and Frazer 2015)"
    )
    remedy = "If it is the proxy, write it the same way in both parts; otherwise try acf."
    raise DataError(f"{reason}. {remedy}", reason=reason)
