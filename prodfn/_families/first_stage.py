"""The proxy estimators' first stage: output on a polynomial that stands in for productivity."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._core.absorb import ALL, Absorber, Effects
from .._core.arrays import Array, Mask, add_group_sums, columns
from .._core.linear import Regression
from .._core.polynomial import Polynomial
from .._core.sample import Names, Sample
from .._errors import DataError, listing


def own_proxies(names: Names) -> Mask:
    """Which free inputs also stand in the third part, as materials do in gross output."""
    return np.array([name in names.third for name in names.free], dtype=bool)


def gross_output_doubts(names: Names) -> tuple[str, ...]:
    both = [name for name in names.free if name in names.third]
    if not both:
        return ()
    return (
        f"{listing(both)} is both a free input and the proxy. Only persistent differences in its "
        "price identify its coefficient, and without them the estimate is arbitrary (Gandhi, "
        "Navarro and Rivers 2020). The gnr family is made for gross output.",
    )


def proxy_variables(sample: Sample, inside: Mask, rows: slice = ALL) -> Array:
    """What the polynomial is a function of: state inputs, proxies and the `inside` free inputs."""
    extra = [name not in sample.names.state for name in sample.names.third]
    free = inside & ~own_proxies(sample.names)
    return columns(sample.state[rows], sample.third[rows][:, extra], sample.free[rows][:, free])


@dataclass(frozen=True)
class ExpectedOutput:
    """The fitted first stage, for any sample."""

    inside: Mask  # the free inputs that enter through the polynomial; the others are linear
    polynomial: Polynomial
    center: Array  # of the controls and the linear free inputs
    coefficients: Array
    effects: Effects

    def design(self, sample: Sample, rows: slice) -> Array:
        linear = columns(sample.controls[rows], sample.free[rows][:, ~self.inside])
        polynomial = self.polynomial(proxy_variables(sample, self.inside, rows))
        return columns(polynomial, linear - self.center)

    def __call__(self, sample: Sample) -> Array:
        blocks = (slice(i, i + 2**15) for i in range(0, len(sample), 2**15))
        fitted = np.concatenate([self.design(sample, rows) @ self.coefficients for rows in blocks])
        return fitted + self.effects(sample.effects) + self.effects.constant


class FirstStage:
    """y = linear free inputs'b + polynomial + controls + shock, by least squares on all rows.

    With `given`, b is that vector and only the rest is estimated.
    """

    def __init__(
        self, sample: Sample, inside: Mask, degree: int, given: Array | None = None
    ) -> None:
        self.linear = sample.free[:, ~inside]
        form = ExpectedOutput(
            inside,
            Polynomial.spanning(proxy_variables(sample, inside), degree),
            columns(sample.controls, self.linear).mean(axis=0),
            np.zeros(0),
            Effects(0.0, ()),
        )
        count = self.linear.shape[1]
        omitted = 0 if given is None else count

        def design(rows: slice) -> Array:
            block = form.design(sample, rows)
            return block[:, : block.shape[1] - omitted]

        self._regression = Regression(design, Absorber(sample.effects), "the first stage")
        y = sample.output
        if given is not None:
            y = y - (self.linear - self.linear.mean(axis=0)) @ given
        coefficients = self._regression.coefficients(y)
        self.shock = y - self._regression.times(coefficients)
        effects = self._regression.absorber.fit(self.shock)
        self.shock -= effects.constant + effects(sample.effects)
        self._cluster = sample.cluster
        coefficients = np.r_[coefficients, [] if given is None else given]
        self._form = replace(form, coefficients=coefficients, effects=effects)
        self._linear_columns = np.arange(len(coefficients) - count, len(coefficients))
        self.b = coefficients[self._linear_columns]
        self._output = sample.output
        if given is None:
            names = np.array(sample.names.free, dtype=object)[~inside]
            require_free_variation(
                names[~np.isin(self._linear_columns, self._regression.kept)].tolist()
            )

    @property
    def level(self) -> Array:
        """Expected output, less the linear free inputs' part."""
        return self._output - self.shock - self.linear @ self.b

    @property
    def polynomial(self) -> Polynomial:
        return self._form.polynomial

    def expected_output(self) -> ExpectedOutput:
        return self._form

    def design(self, sample: Sample) -> Array:
        """The columns that have coefficients. The linear free inputs come last."""
        return self._form.design(sample, ALL)[:, self._regression.kept]

    @property
    def width(self) -> int:
        return self._regression.width

    def fitted(self, x: Array) -> Array:
        return x - self._regression.residuals(x)

    def weights(self) -> Array:
        """(N, linear free inputs): b is weights'y."""
        return self._regression.weights(np.eye(self._regression.width)[:, self._linear_columns])

    def carry(self, wrt_level: Array, wrt_shock: Array | None = None) -> Array:
        """Each cluster's effect (G, q) on later equations through the fit, with b held fixed."""
        wrt = wrt_level if wrt_shock is None else wrt_level - wrt_shock
        totals = np.zeros((self._cluster.max() + 1, wrt.shape[1]), order="F")
        for rows, fitted in self._regression.fitted_blocks(wrt):
            add_group_sums(totals, self.shock[rows, None] * fitted, self._cluster[rows])
        return totals


def require_free_variation(spanned: list[str]) -> None:
    if spanned:
        raise DataError(
            f"{listing(spanned)} is collinear with the polynomial in the state inputs and the "
            "proxy, so its coefficient cannot be estimated (Ackerberg, Caves and Frazer 2015). "
            "If it is the proxy, write it the same way in both parts; otherwise try acf."
        )
