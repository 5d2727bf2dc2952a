"""Starting values, for the linear normal likelihood and for the errors' shapes."""

from __future__ import annotations

import itertools

import numpy as np

from ...._core.arrays import Array, columns
from ...._core.linear import solve_least_squares
from ..density import Density, horner
from ..likelihood.equations import FACTOR, PROXIES, SCALE, LikelihoodForm, PairEquations
from .maximize import Maximum

_FREE_SHARES = (0.2, 0.5, 0.8)  # of constant returns to scale
_FIRST_SHAPES = (-1.0, -0.6, -0.35, -0.15, 0.0, 0.15, 0.35, 0.6, 1.0)
_SECOND_SHAPES = (-0.45, -0.25, -0.1, 0.0, 0.1, 0.25, 0.5)


class LinearStarts:
    """Starting values from regressions in which the average of the proxies stands for the factor.

    The regressions use only the cross products of the data's columns and that average, which comes
    last. A variable is thus a vector of weights on those columns.
    """

    def __init__(self, equations: PairEquations) -> None:
        self._equations = equations
        data = equations.data
        proxies = data.net(data.values("proxies"), data.known)
        proxies /= proxies.std(axis=0)
        correlation = proxies[:, 0] @ proxies[:, 1] / data.rows
        if not correlation >= 0:
            proxies[:, 1] *= -1
        self._proxies = proxies
        self._signal_share = np.clip(abs(correlation), 0.05, 1)
        average = proxies.sum(axis=1) / proxies.sum(axis=1).std()
        variables = np.vstack([data.matrix, average])
        self._gram = variables @ variables.T / data.rows
        self._variable = np.eye(len(self._gram))  # row j is column j as a variable

    def technologies(self) -> list[Array]:
        """Coefficients of the inputs and controls to start from.

        The first regresses output on these and the first proxy, with the second as its instrument.
        That is inconsistent with current timing or investment, which get further starts.
        """
        data = self._equations.data
        form = self._equations.form
        x = data.net(data.values(*data.current_inputs, "controls"), data.known)
        z = columns(x, self._proxies[:, 1])
        regressors = columns(x, self._proxies[:, 0])
        b = solve_least_squares(z.T @ regressors, z.T @ data.values("output")[:, 0])
        controls = b[data.inputs : -1]
        starts = [np.r_[np.clip(b[: data.inputs], -0.5, 1.5), controls]]

        free_shares: tuple[float, ...] = ()
        if form.current:
            free_shares = _FREE_SHARES
        elif form.investment:
            free_shares = (0.5,)
        free = data.plain(data.free)
        state = data.plain(data.state)
        for share in free_shares:
            beta = np.zeros(data.inputs)
            beta[free] = share / max(len(free), 1)
            beta[state] = (1 - share) / max(len(state), 1)
            starts.append(np.r_[beta, controls])
        return starts

    def at(self, technology: Array) -> Array:
        """Every parameter, given the inputs' and controls' coefficients."""
        equations = self._equations
        theta = np.zeros(equations.size)
        theta[equations.technology] = technology
        pi, factor = self._factor(technology)
        theta[equations.blocks[FACTOR, 0, "predictors"]] = pi
        for e in range(1, len(equations.targets)):
            self._fit_equation(theta, e, factor)
        return theta

    def _factor(self, technology: Array) -> tuple[Array, Array]:
        """The coefficients pi of the factor's mean, and the factor as a variable.

        Both come from regressing y_{t-1} - beta'x_{t-1} on its predictors and the proxies' average.
        """
        data = self._equations.data
        variable = self._variable
        predictors = data.groups["predictors"]
        lagged_output = data.groups["lagged output"][0]
        lags = data.groups["lagged inputs"] + data.groups["lagged controls"]
        productivity = variable[lagged_output] - technology @ variable[lags]
        b = self._regress(productivity, variable[[*predictors, -1]])[0]
        scale = max(abs(b[-1]), 0.1 * data.spread[lagged_output])
        pi = b[:-1] / scale
        return pi, pi @ variable[predictors] + np.copysign(1, b[-1]) * variable[-1]

    def _fit_equation(self, theta: Array, e: int, factor: Array) -> None:
        """Fill in equation e's parameters in theta, by least squares given the technology."""
        equations = self._equations
        variable = self._variable
        parameter = equations.parameter
        column = equations.column
        target = equations.targets[e]
        in_mean = equations.slot == e * equations.shape[1]  # the entries of its slot 0
        given = in_mean & np.isin(parameter, equations.technology)
        free = in_mean & ~given
        y = variable[target] - theta[parameter[given]] @ variable[column[given]]
        b, sd = self._regress(y, np.vstack([variable[column[free]], factor]))
        theta[parameter[free]] = b[:-1]
        theta[equations.at(e, 1)] = b[-1]
        if e in PROXIES:  # its residual is too small, since the stand-in has its own error
            sd = np.sqrt(1 - self._signal_share) * equations.data.spread[target]
        theta[equations.at(e, SCALE)] = max(sd, equations.floors[e] / 2)

    def _regress(self, y: Array, x: Array) -> tuple[Array, float]:
        """The coefficients and the residual's sd, for the variable y and the k variables x."""
        xx = x @ self._gram @ x.T
        length = np.sqrt(np.maximum(np.diag(xx), 1e-300))
        xy = x @ self._gram @ y
        b = np.linalg.lstsq(xx / np.outer(length, length), xy / length, rcond=1e-12)[0] / length
        residual = y - b @ x
        return b, float(np.sqrt(max(residual @ self._gram @ residual, 0)))


def starting_shapes(normal: Maximum, form: LikelihoodForm) -> dict[int, Array]:
    """For each equation's error, the point of a grid that fits best while the others stay normal.

    The normal itself is no start: the first two coefficients have no gradient there. A row's gain
    is the log of its posterior mean of the new density over the normal one.
    """
    axes = (_FIRST_SHAPES, _SECOND_SHAPES)[: form.order]
    grid = [np.array(point) for point in itertools.product(*axes) if any(point)]
    densities = normal.equations.densities(normal.theta)
    gains = {e: np.zeros(len(grid)) for e in range(len(densities)) if e not in form.normal}
    for batch, errors, integral in normal.likelihood.integrals(normal.theta, level=1):
        for e, gain in gains.items():
            error = horner(errors[e], integral.nodes)
            for i, shape in enumerate(grid):
                log = Density(densities[e].sd, shape).log(error, e == batch.censored)
                ratio = np.exp(np.clip(log - integral.densities[e].log, -300, 300))
                gain[i] += np.log(integral.mean(ratio)).sum()
    return {e: grid[gain.argmax()] for e, gain in gains.items()}
