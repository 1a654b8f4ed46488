"""The risk as a smooth function of a piece's parameters, which both routes minimise."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from cvxcube.arrays import Array
from cvxcube.errors import InputError
from cvxcube.progress import Clock
from cvxcube.risk.setting import Setting, Warp, penalty_of_d, shares
from cvxcube.risk.smoother import Risk
from cvxcube.sets.pieces import Family, Region, Weights, lift


class Chart(ABC):
    """Parameters ``x`` range over a convex part of the box ``[low, high]``, inside [0, 1]."""

    low: Array
    high: Array
    region: Region | None = None  # further constraints, where x has an entry per eigenspace

    def __init__(self, risk: Risk, clock: Clock) -> None:
        self.risk, self.clock, self.smoother = risk, clock, risk.smoother
        self.space = risk.smoother.space
        self._values: dict[bytes, float] = {}

    @abstractmethod
    def setting(self, x: Array) -> Setting:
        """Map parameters to ``d``."""

    @abstractmethod
    def locate(self, setting: Setting) -> Array:
        """Invert `setting`."""

    @abstractmethod
    def _slope(self, x: Array) -> tuple[float, Array]: ...

    @abstractmethod
    def scale(self, x: Array) -> Array:
        """Guess the square root of the risk's curvature in each parameter."""

    @abstractmethod
    def guesses(self) -> list[Array]:
        """Return the optima of the nearest balanced problem, best first."""

    @property
    def scan_points(self) -> int:
        """How many points resolve every dip of the risk along one parameter."""
        return 33

    def curvature(self, x: Array) -> Array:
        """Guess the diagonal of the risk's Hessian."""
        return self.scale(x) ** 2

    def value(self, x: Array) -> float:
        key = x.tobytes()
        if key not in self._values:
            self.clock.tick()
            self._remember(key, self.risk(self.setting(x)))
        return self._values[key]

    def slope(self, x: Array) -> tuple[float, Array]:
        """Return the risk and its gradient."""
        self.clock.tick()
        return self._slope(x.clip(self.low, self.high))

    def _remember(self, key: bytes, value: float) -> None:
        if len(key) <= 800:
            self._values[key] = value
        else:
            self._values = {key: value}

    def finish(self, x: Array) -> Setting:
        """Put a solver's point exactly within the bounds and orders, and on bounds it grazes."""
        x = self.inside(x)
        near = 1e-7 if self.region is not None and self.region.conditions else 1e-5
        for bound in (self.high, self.low):
            snapped = self.inside(np.where(np.abs(x - bound) < near, bound, x))
            if (snapped != x).any():
                slack = 1e-12 * (self.smoother.model.rank + abs(self.value(x)))
                if self.value(snapped) <= self.value(x) + slack:
                    x = snapped
        return self.setting(x)

    def inside(self, x: Array) -> Array:
        x = x.clip(self.low, self.high)
        return x if self.region is None else lift(x, self.region.edges)


class RegionChart(Chart):
    """One parameter per eigenspace, rising with its penalty, so that orders stay orders.

    It is ``1 - d`` or ``1 - c`` where a user's constraints are convex in those.
    """

    region: Region

    def __init__(self, region: Region, risk: Risk, clock: Clock) -> None:
        super().__init__(risk, clock)
        if len({condition.on for condition in region.conditions}) > 1:
            raise InputError(
                "constraints on d and on the shrinkage are not convex together; "
                "state them all on one of the two"
            )
        self.region, n0 = region, self.space.n0
        least, most = self.smoother.model.information
        graded = most > 10 * least and not region.conditions
        self._warp = Warp(least, most) if graded else Warp(n0, n0)
        self.high, self.low = (self._position(penalty_of_d(d)) for d in region.bounds)

    def _position(self, penalties: Array) -> Array:
        if self.region.on_d:
            return -np.expm1(-np.log1p(penalties) / 2)
        return self._warp.position(penalties)

    def _shrinkage_slope(self, x: Array, n: float | Array) -> Array:
        if self.region.on_d:
            return -2 * n * (1 - x) / (n * (1 - x) ** 2 + x * (2 - x)) ** 2
        return self._warp.shrinkage_slope(x, n)

    def setting(self, x: Array) -> Setting:
        with np.errstate(divide="ignore"):
            t = x * (2 - x) / (1 - x) ** 2 if self.region.on_d else self._warp.penalty(x)
        return Setting(self.space, given=t)

    def locate(self, setting: Setting) -> Array:
        return self._position(setting.penalties)

    @cached_property
    def _floor(self) -> Array:
        return np.minimum(self._position(self.smoother.least_penalties), self.high)

    def differentiable(self, x: Array) -> Array:
        """Move ``x`` to where the smoother can give a gradient."""
        return np.maximum(x, self._floor)

    def _slope(self, x: Array) -> tuple[float, Array]:
        x = self.differentiable(x)
        value, gradient = self.smoother.slope(self.setting(x), self.risk.sigma2)
        return value, gradient * self._shrinkage_slope(x, self.space.n0)

    def scale(self, x: Array) -> Array:
        sketch = self.smoother.sketch
        if self.region.on_d:  # the slope vanishes at d = 0, but the curvature does not
            x = np.minimum(x, self._position(4 * sketch.n))
        slope = self._shrinkage_slope(x, sketch.n)
        return np.sqrt(2 * (self.risk.energy + sketch.rank) * slope**2 + 0.1)

    def guesses(self) -> list[Array]:
        sketch = self.smoother.sketch
        signal = np.maximum(self.risk.energy - sketch.rank, 0.05 * sketch.rank)
        return [self._position(sketch.n * sketch.rank / signal).clip(self.low, self.high)]

    def spread(self, draws: Array) -> Array:
        """Map uniform draws to parameters that are spread evenly in shrinkage."""
        if not self.region.on_d:
            return draws
        return self._position(self._warp.penalty(draws))


class WeightChart(Chart):
    """One parameter per term, warped onto its weight ``nu``."""

    def __init__(self, weights: Weights, risk: Risk, clock: Clock) -> None:
        super().__init__(risk, clock)
        (least, most), (lowest, highest) = self.smoother.model.information, self.smoother.spectrum
        self._warp = Warp(least / highest, most / lowest)
        self.high = self._warp.position(weights.high)
        self.low = np.minimum(self._warp.position(weights.low), self.high)
        self._floor = np.maximum(self._warp.position(self.smoother.least_nu), 1e-30)

    @property
    def scan_points(self) -> int:
        return 12 + int(2 * np.max(self._warp.span))

    def setting(self, x: Array) -> Setting:
        return Setting(self.space, nu=self._warp.penalty(x))

    def locate(self, setting: Setting) -> Array:
        assert setting.nu is not None
        return self._warp.position(setting.nu)

    def _slope(self, x: Array) -> tuple[float, Array]:
        moving = self.low < self.high
        inner = x.clip(self._floor, 1 - 1e-13)
        if not self.smoother.has_gradient:  # a difference needs room on both sides
            inner = inner.clip(1e-7, 1 - 1e-7)
        value, gradient = self.smoother.nu_slope(
            self.setting(np.where(moving, inner, x)), self.risk.sigma2
        )
        return value, np.where(moving, gradient * self._warp.log_slope(inner), 0.0)

    @cached_property
    def _terms(self) -> list[tuple[Array, Array, Array]]:
        return [self.smoother.sketch.term(k) for k in range(len(self.space.terms))]

    def _term_warp(self, k: int) -> Warp:
        low = float(np.asarray(self._warp.low)[k])
        return Warp(low, low * np.exp(self._warp.span[k]))

    def sketched(self, k: int, x: Array) -> Array:
        """Return term ``k``'s part of the balanced risk, at several values of its parameter."""
        energy, rank, half = self._terms[k]
        c, rest = shares(self._term_warp(k).penalty(x)[:, None], half)
        return np.asarray(rest**2 @ energy / self.risk.sigma2 + 2 * c @ rank)

    def scale(self, x: Array) -> Array:
        curvature = [
            2
            * (energy / self.risk.sigma2 + rank)
            @ self._term_warp(k).shrinkage_slope(x[k], half) ** 2
            for k, (energy, rank, half) in enumerate(self._terms)
        ]
        return np.asarray(np.sqrt(np.array(curvature) + 0.1))

    def guesses(self) -> list[Array]:
        dips = [self._dips(k) for k in range(len(self.low))]
        best = np.array([found[0] for found in dips])
        others = [(k, x) for k, found in enumerate(dips) for x in found[1:3]]
        return [best, *(np.where(np.arange(len(best)) == k, x, best) for k, x in others)]

    def _dips(self, k: int) -> list[float]:
        """Return the local minima of a term's balanced risk, best first."""
        if self.low[k] == self.high[k]:
            return [self.low[k]]
        grid = np.linspace(self.low[k], self.high[k], self.scan_points)
        found = []
        for at in dips(self.sketched(k, grid))[:4]:
            around = grid
            for _ in range(4):
                around = np.linspace(
                    around[max(at - 1, 0)], around[min(at + 1, len(around) - 1)], 17
                )
                values = self.sketched(k, around)
                at = int(np.argmin(values))
            found.append((values[at], around[at]))
        least = min(found)[0]  # the sketch is not so rough that a much higher dip could win
        return [x for value, x in sorted(found) if value < least + 6]


class FamilyChart(Chart):
    """A user's parameters, rescaled to [0, 1]. Their map to ``d`` is differenced."""

    def __init__(self, family: Family, risk: Risk, clock: Clock) -> None:
        super().__init__(risk, clock)
        self._family = family
        self.low, self.high = np.zeros(len(family.low)), 1.0 * (family.high > family.low)

    @property
    def scan_points(self) -> int:
        return 129

    def setting(self, x: Array) -> Setting:
        family = self._family
        parameters = (family.low + x * (family.high - family.low)).clip(family.low, family.high)
        return Setting.of_d(self.space, family.function(parameters), parameters)

    def locate(self, setting: Setting) -> Array:
        assert setting.parameters is not None
        width = self._family.high - self._family.low
        return (setting.parameters - self._family.low) / np.where(width > 0, width, 1.0)

    def _jacobian(self, x: Array) -> Array:
        rows = []
        for unit in np.eye(len(x)):
            step = 1e-6 * max(0.5 - abs(float(x @ unit) - 0.5), 1e-4)
            below, above = (np.clip(x + sign * step * unit, 0, 1) for sign in (-1, 1))
            rise = self.setting(above).shrinkage - self.setting(below).shrinkage
            rows.append(rise / ((above - below) @ unit))
        return np.array(rows)

    def _slope(self, x: Array) -> tuple[float, Array]:
        inner = np.maximum(self.setting(x).penalties, self.smoother.least_penalties)
        value, gradient = self.smoother.slope(Setting(self.space, given=inner), self.risk.sigma2)
        return value, self._jacobian(x) @ gradient

    def scale(self, x: Array) -> Array:
        return np.sqrt(
            2 * self._jacobian(x) ** 2 @ (self.risk.energy + self.smoother.sketch.rank) + 1.0
        )

    def guesses(self) -> list[Array]:
        sketch = self.smoother.sketch
        count = int(np.clip(1e7 / self.space.size, 8, 256))
        draws = np.random.default_rng(1).uniform(self.low, self.high, (count, len(self.low)))
        values = []
        for x in draws:
            c, rest = shares(self.setting(x).penalties, sketch.n)
            values.append(self.risk.energy @ rest**2 + 2 * sketch.rank @ c)
        return list(draws[np.argsort(values)[:2]])


def chart(piece: Region | Weights | Family, risk: Risk, clock: Clock) -> Chart:
    if isinstance(piece, Region):
        return RegionChart(piece, risk, clock)
    if isinstance(piece, Weights):
        return WeightChart(piece, risk, clock)
    return FamilyChart(piece, risk, clock)


def dips(values: Array) -> list[int]:
    """Return where a scan has its local minima, lowest first."""
    padded = np.concatenate([[np.inf], values, [np.inf]])
    found = np.flatnonzero((values < padded[:-2]) & (values <= padded[2:]))
    return [int(k) for k in found[np.argsort(values[found], kind="stable")]]
