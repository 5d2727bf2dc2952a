"""A streamed stage's inference: the equations, the law and the F statistics, from one pass."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._contract.estimate import Findings, MotionEstimate, ParameterBlock
from ..._contract.family import Family
from ..._core.arrays import Array, add_group_sums, row_blocks
from ..._core.linear import Pieces
from ..._core.motion import LawOfMotion
from ..._core.polynomial import monomials
from ..._core.sample import Sample
from ..._inference.gmm import ConditionalF, Linearization
from ..._stages.control_function.first_stage import FirstStage
from ..._stages.instruments import strength_report
from .streamed import StreamedStage


class _Pass:
    """The q equations are sums of h xi, where h holds the instruments and then the powers."""

    def __init__(self, stage: StreamedStage, b: Array, shock: Array) -> None:
        self._stage = stage
        self._c = np.r_[1, -b]
        self._shock = shock
        self.tangent = tangent = stage.tangent(b)
        self.leading = leading = len(tangent.basis)
        self._q = q = leading + stage.degree
        net = np.eye(len(tangent.gram))  # each column, net of the powers
        net[leading:q] -= np.linalg.solve(
            tangent.gram[leading:q, leading:q], tangent.gram[leading:q]
        )
        z = net[:, :leading]
        x = net[:, q:]
        self._tests = list(ConditionalF.of_each(z.T @ tangent.gram @ z, z.T @ tangent.gram @ x))
        self._directions = np.vstack([(z @ test.directions).T for test in self._tests])
        self._left = np.array([x @ test.on_x - z @ test.on_z for test in self._tests])
        clusters = int(stage.cluster.max()) + 1
        self.totals = np.zeros((clusters, q), order="F")
        self.falls = np.zeros((q, len(b)))
        self.sums = np.zeros(q)

    def derivatives(self) -> Pieces:
        """Those of the equations in each row's level. All else is gathered on the way."""
        stage = self._stage
        tangent = self.tangent
        leading = self.leading
        q = self._q
        rho = tangent.rho
        k = len(self._c) - 1
        count = stage.pairs.absorber.count
        done = 0
        constant = tangent.center[-1] - rho @ tangent.center[leading:q]
        center = np.r_[
            tangent.center[:leading] @ tangent.basis, tangent.center[leading:q], tangent.falls
        ]
        lagged = np.empty(count)
        innovation = np.empty(count)
        others = np.zeros((len(self.totals), 1 + len(self._directions)), order="F")
        others[stage.cluster[0], 0] = stage.net[:1][0] @ self._c + self._shock[0]
        for pairs in row_blocks(len(stage.paired)):
            net, marks = (part.T for part in stage.block(pairs))
            omega = self._c @ net
            later = slice(pairs.start + 1, pairs.stop + 1)
            powers = monomials(omega[:-1, None], stage.degree).T
            slopes = powers[:-1] * np.arange(2, stage.degree + 1)[:, None]  # the first is one
            slope = rho[0] + rho[1:] @ slopes
            xi = (omega[1:] - constant - rho @ powers) * marks[0]
            block = np.empty((q + k, len(xi)))
            np.matmul(tangent.basis.T, stage.centered_instruments(pairs).T, out=block[:leading])
            block[leading:q] = powers
            np.subtract(net[1:, 1:], slope * net[1:, :-1], out=block[q:])
            block -= center[:, None]
            block *= marks
            h = block[:q]

            add_group_sums(self.totals, (h * xi).T, stage.cluster[later])
            more = np.empty((others.shape[1], len(xi)))
            np.add(omega[1:], self._shock[later], out=more[0])
            np.matmul(self._directions, block, out=more[1:])
            more[1:].reshape(k, -1, len(xi))[:] *= (self._left @ block)[:, None]
            add_group_sums(others, more.T, stage.cluster[later])
            true = np.flatnonzero(stage.paired[pairs])
            own = slice(done, done := done + len(true))
            lagged[own] = omega.take(true)
            innovation[own] = xi.take(true)

            wrt = np.empty((q, len(omega)))
            np.multiply(h, -slope, out=wrt[:, :-1])
            wrt[:, -1] = 0
            wrt[:, 1:] += h
            wrt[leading, :-1] += xi
            wrt[leading + 1 :, :-1] += xi * slopes
            self.falls += wrt @ net[1:].T
            self.sums += wrt.sum(axis=1)
            yield slice(pairs.start, later.stop), wrt.T

        # Each row also moves the mean level, in productivity and in the first stage's constant.
        self.totals -= np.outer(self.sums / len(stage.net), others[:, 0]).T
        scores = np.hsplit(
            others[: 1 + stage.cluster[1:].max(where=stage.paired, initial=0), 1:], k
        )
        self.strength = np.array([test(s) for test, s in zip(self._tests, scores, strict=True)])
        del others, scores
        self.law = LawOfMotion.fitted(0, np.r_[constant, rho], rho[:0], lagged, innovation)


class StreamedInference:
    """What `Inference` offers for a stage that is held."""

    def __init__(self, stage: StreamedStage, first: FirstStage, b: Array, solves: bool) -> None:
        self._stage = stage
        self._k = len(b)
        found = _Pass(stage, b, first.shock)
        first.add_propagated(found.totals, found.derivatives())
        self._law = found.law
        self._strength = found.strength
        self._test = None
        if solves:
            q = len(found.sums)
            leading = found.leading
            jacobian = -np.hstack([found.falls, found.tangent.gram[:q, leading:q]])
            near = Linearization(found.totals, jacobian, leading)
            self.influence = near.influence()
            self._test = near.overidentification()
        else:
            self.influence = np.full((len(found.totals), len(b) + stage.degree), np.nan)

    def motion(self, center: float) -> MotionEstimate:
        stage = self._stage
        law = replace(self._law, center=center)
        block = ParameterBlock(stage.motion_names, law.powers[1:], self.influence[:, self._k :])
        return MotionEstimate(block, law, stage.pairs.absorber.count)

    def report(self, sample: Sample, names: Sequence[str], family: Family) -> Findings:
        if not np.isfinite(self.influence).all():
            return Findings()
        return strength_report(names, self._strength, self._test, family)
