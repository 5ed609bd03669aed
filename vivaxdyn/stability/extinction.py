"""Extinction where the rates are 0/0, as with beta*S*I/N.

There is no Jacobian at such a state. Near it the rates H of the dying states are homogeneous of degree one, so the
solutions that decide are the rays v*exp(growth*t), with H(v) = growth*v. Along a ray the Jacobian is constant. It has
`growth` as a root, and the ray draws its neighbours' proportions to its own if that root is the rightmost.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from vivaxdyn.arrays import Booleans, Complexes, Floats
from vivaxdyn.codegen.machine import MachineFunction, compile_function
from vivaxdyn.model.calculus import evaluate, jacobian
from vivaxdyn.model.expression import ZERO, Expr, apply, names_in, number, substitute, symbol, total
from vivaxdyn.model.field import VectorField
from vivaxdyn.model.spec import Quantity
from vivaxdyn.stability.bounds import modulus_bound
from vivaxdyn.stability.linearisation import Linearisation
from vivaxdyn.stability.newton import EXTINCT
from vivaxdyn.stability.poles import divisors
from vivaxdyn.stability.roots import characteristic_roots
from vivaxdyn.stability.search import find_equilibria
from vivaxdyn.stability.steady import SteadySystem

#: At this share of their typical sizes, the dying states leave only the homogeneous part of their rates.
_TINY = 1e-30
#: A ray's past is at most so many times its present. However fast it decays, that past must be near extinction too.
_HIGHEST_PAST = _TINY**-0.5
#: Two values are the same if they differ by less than this share of their terms.
_SAME = 1e-9
#: A growth rate cannot be told from zero within this share of the dying states' rates.
_GROWTH_ERROR = 1e-14
_NEWTON_STEPS = 12
#: No name of the user's can clash with it.
_GROWTH = "growth rate"


@dataclass(frozen=True)
class Ray:
    """`point` solves `Extinction.rays`. `lead` is how far the fastest other real root lies right of `growth`."""

    point: Floats
    growth: float
    lead: float
    is_circled: bool
    linear: Linearisation


@dataclass(frozen=True)
class Fate:
    """The extinct state attracts an open set of starts beside it if `margin` is negative by more than `error`.

    `linear` holds along the ray that those starts follow. Where their proportions oscillate around it instead, its
    growth rate only approximates theirs, and `is_rough`.
    """

    margin: float
    error: float
    linear: Linearisation
    is_rough: bool

    @property
    def attracts(self) -> bool:
        return self.margin < -self.error


class Extinction:
    """The states in `gone` die out together, and the rates of the others do not depend on their proportions."""

    def __init__(self, system: SteadySystem, gone: Booleans) -> None:
        self.system, self.gone = system, gone
        self.names = [name for name, is_gone in zip(system.field.states, gone, strict=True) if is_gone]
        self._rays_at = lru_cache(maxsize=64)(self._search_rays)

    def holds(self, point: Floats) -> bool:
        return bool((np.abs(point[: self.system.size]) <= EXTINCT * self.system.typical)[self.gone].all())

    def states(self, values: Floats | tuple[float, ...] = ()) -> Floats:
        """The extinct states at these values of the free parameters, one point in each row."""
        if self.gone.all():
            return np.concatenate([np.zeros(self.system.size), values])[None]
        points = find_equilibria(self.survivors, values, thorough=False).points
        points[:, : self.system.size][np.abs(points[:, : self.system.size]) < _TINY / _SAME * self.system.typical] = 0.0
        return points

    def fate(self, point: Floats) -> Fate | None:
        """None if there is no ray, as when the population dies out in a finite time."""
        if not (rays := self.rays_from(point)):
            return None
        is_mixed = min(ray.growth for ray in rays) < 0 < max(ray.growth for ray in rays)
        is_rough = is_mixed and min(rays, key=_precedence).is_circled
        # Proportions that spiral away from a ray are taken to stay around it only if no other ray draws them in.
        if any(ray.lead <= 0 and not ray.is_circled for ray in rays):
            rays = [ray for ray in rays if ray.lead > 0 or not ray.is_circled]
        margin = min(max(ray.growth, ray.lead) for ray in rays)
        if any(ray.lead <= 0 for ray in rays):
            margin = min(margin, max(ray.growth for ray in rays))
        return Fate(margin, _GROWTH_ERROR * self._pace, min(rays, key=_precedence).linear, is_rough)

    def rays_from(self, point: Floats) -> list[Ray]:
        size = self.system.size
        rays = self._rays_at(tuple(point[size:].tolist()))
        units = np.abs(point[:size]) + self.system.typical
        gaps = [(np.abs(ray.point[:size] - point[:size]) / units)[~self.gone].max(initial=0) for ray in rays]
        return [ray for ray, gap in zip(rays, gaps, strict=True) if gap <= min(gaps) + _SAME]

    def edge_beside(self, point: Floats) -> tuple[Floats, float] | None:
        """From an all but extinct equilibrium: the point at which its ray has no growth, and the parameter's error.

        The system has one free parameter.
        """
        size, gone = self.system.size, self.gone
        ray = np.insert(point, size, 0.0)
        ray[:size][gone] *= gone.sum() / (point[:size] / self.system.typical)[gone].sum()
        rows = np.flatnonzero(np.append((ray[:size] != 0) | ~gone, True))
        columns = np.append(rows[:-1], size + 1)
        units = np.abs(ray[columns]) + np.append(np.where(gone, 0, self.system.typical)[rows[:-1]], 0)
        previous = np.inf
        for _ in range(_NEWTON_STEPS):
            residual, slopes = self.rays.evaluate(ray)
            matrix = slopes[np.ix_(rows, columns)]
            sizes = np.abs(matrix) @ units
            try:
                step = np.linalg.solve(matrix / sizes[:, None], -residual[rows] / sizes)
            except np.linalg.LinAlgError:
                return None
            ray[columns] += step
            if previous < _SAME:
                ray[:size][gone] = 0.0
                return np.delete(ray, size), abs(float(step[-1]))
            previous = (np.abs(residual[rows]) / sizes).max()
        return None

    @cached_property
    def survivors(self) -> SteadySystem:
        """The system in which the dying states are held at zero by a plain decay."""
        system, field = self.system, self.system.field
        sources = zip(field.arguments, field.argument_states, strict=True)
        tiny = {item: number(_TINY * system.typical[k]) for item, k in sources if self.gone[k]}
        rates = substitute(field.rates, tiny)
        rates = [-system.unknowns[k] if self.gone[k] else rate for k, rate in enumerate(rates)]
        return SteadySystem(
            system.model, system.free, VectorField.of(field.states, field.parameters, rates), system.laws
        )

    @cached_property
    def rays(self) -> SteadySystem:
        """Its states are the model's, with v in place of the dying ones, and then the growth rate."""
        system, growth = self.system, symbol(_GROWTH)
        rates, others = (substitute(roots, self._on_ray) for roots in (system.field.rates, system.equations))
        states, equations = {}, {}
        for k, name in enumerate(system.field.states):
            ends = (ZERO, number(np.inf)) if self.gone[k] else system.view.range_ends[k]
            states[name] = Quantity(number(system.typical[k]) if self.gone[k] else system.view.initial[k], range=ends)
            equations[name] = rates[k] / _TINY - growth * symbol(name) if self.gone[k] else others[k]
        mean = total(system.unknowns[k] / system.typical[k] for k in np.flatnonzero(self.gone)) / len(self.names)
        states[_GROWTH], equations[_GROWTH] = Quantity(number(self._pace)), self._pace**2 * (mean - 1)
        return SteadySystem(system.derived_model(states, equations), system.free, laws=())

    def ray(self, point: Floats) -> Ray:
        """At a solution of `rays`."""
        system, size = self.system, self.system.size
        growth = float(point[size])
        slopes = self._slopes(0.0, point, system.parameters).reshape(size, -1)
        linear = replace(system.linearised(np.delete(point, size)), slopes=slopes)
        roots = self._roots_beside(linear, growth)
        others = np.delete(roots, np.abs(roots).argmin()) if len(roots) else roots
        lead = float(others.real[others.imag == 0].max(initial=-np.inf))
        return Ray(point, growth, lead, bool((others.real[others.imag != 0] > 0).any()), linear)

    def equations(self, point: Floats) -> tuple[Floats, Floats]:
        """Of the extinct states, with their Jacobian."""
        return self.survivors.evaluate(point)

    def _roots_beside(self, linear: Linearisation, growth: float) -> Complexes:
        """Of the disturbances of a ray, relative to its growth. That of its size is zero."""
        return characteristic_roots(linear.restricted(self.gone), len(self.names)) - growth

    def _search_rays(self, values: tuple[float, ...]) -> list[Ray]:
        """Some ray draws its neighbours in, as a rule. If none does, the search has missed it."""
        for thorough in (False, True):
            points = find_equilibria(self.rays, values, thorough=thorough).points
            rays = [self.ray(point) for point in points if self._is_regular(point)]
            if any(ray.lead <= 0 for ray in rays):
                break
        return rays

    def _is_regular(self, ray: Floats) -> bool:
        """Not so if the rates are 0/0 along the ray too, or would be but for rounding error."""
        is_absent = self.gone & (np.abs(ray[: self.system.size]) <= EXTINCT * self.system.typical)
        has_slopes = np.isfinite(self._slopes(0.0, ray, self.system.parameters)).all()
        return bool(has_slopes) and not any(is_absent[divided].all() for divided in self._divided)

    @cached_property
    def _divided(self) -> list[Booleans]:
        return vanishing_divisors(self.system)

    @cached_property
    def _on_ray(self) -> dict[Expr, Expr]:
        field = self.system.field
        moved = {symbol(name): _TINY * symbol(name) for name in self.names}
        for item in field.delayed:
            state, (lag,) = item.args[0], substitute(item.args[1:], moved)
            earlier = apply("exp", -symbol(_GROWTH) * lag)
            moved[item] = moved[state] * earlier / (1 + earlier / _HIGHEST_PAST) if state in moved else state
        return moved

    @cached_property
    def _slopes(self) -> MachineFunction:
        field = self.system.field
        slopes = substitute(jacobian(field.rates, field.arguments), self._on_ray)
        return compile_function(slopes, self.rays.unknowns, field.parameters)

    @cached_property
    def _pace(self) -> float:
        """The size of the dying states' rates, for each of them."""
        point = self.system.generic_point()
        point[: self.system.size][self.gone] *= _TINY
        return modulus_bound(self.system.linearised(point).restricted(self.gone), 0.0) or 1.0


class FeltExtinction(Extinction):
    """The survivors feel the proportions of those who die out, as mosquitoes do under I/N.

    So each ray has a state of the survivors, and their disturbances count among its own. The ray that runs follow
    stands for them all.
    """

    def followed(self, values: Floats | tuple[float, ...]) -> Ray | None:
        return min(self._rays_at(tuple(map(float, values))), key=_precedence, default=None)

    def states(self, values: Floats | tuple[float, ...] = ()) -> Floats:
        size, ray = self.system.size, self.followed(values)
        return np.append(ray.point[:size] * ~self.gone, values)[None] if ray else np.empty((0, size + len(values)))

    def rays_from(self, point: Floats) -> list[Ray]:
        return self._rays_at(tuple(point[self.system.size :].tolist()))

    def equations(self, point: Floats) -> tuple[Floats, Floats]:
        size, slopes = self.system.size, np.eye(self.system.size, len(point))
        if (followed := self.followed(point[size:])) is None:
            return np.full(size, np.nan), slopes
        ray = followed.point
        by_ray, by_parameters = np.split(self.rays.evaluate(ray)[1], [size + 1], axis=1)
        is_present = np.append(ray[:size] != 0, True)
        moves = np.zeros(by_parameters.shape)
        moves[is_present] = np.linalg.lstsq(by_ray[np.ix_(is_present, is_present)], by_parameters[is_present])[0]
        slopes[~self.gone, size:] = moves[:size][~self.gone]
        return point[:size] - ray[:size] * ~self.gone, slopes

    @cached_property
    def survivors(self) -> SteadySystem:
        """A plain decay of every state, as the rays alone decide."""
        system, field = self.system, self.system.field
        rates = [-state for state in system.unknowns[: system.size]]
        return SteadySystem(system.model, system.free, VectorField.of(field.states, field.parameters, rates), ())

    def _roots_beside(self, linear: Linearisation, growth: float) -> Complexes:
        """With the dying states in units of the ray's own size at each time."""
        units = np.where(self.gone, _TINY, 1.0)
        earlier = np.where(self.gone[linear.sources], _TINY * np.exp(-growth * linear.lags), 1.0)
        slopes = linear.slopes * np.append(units, earlier) / units[:, None]
        slopes[:, : linear.size] -= growth * np.diag(self.gone)
        return characteristic_roots(replace(linear, slopes=slopes), linear.size)


def _precedence(ray: Ray) -> tuple[bool, float]:
    return ray.lead > 0, ray.growth


def extinctions(system: SteadySystem) -> list[Extinction]:
    """One for each least set of states that can die out together and whose death makes a divisor vanish."""
    found = (_dying_with(system, divided) for divided in vanishing_divisors(system))
    return list({item.gone.tobytes(): item for item in found if item}.values())


def living(points: Floats, extinctions: Sequence[Extinction]) -> Floats:
    """Without those that a search has left at or just beside an extinct state."""
    return points[[not any(item.holds(point) for item in extinctions) for point in points]]


def vanishing_divisors(system: SteadySystem) -> list[Booleans]:
    """The states of each divisor that is zero when they are."""
    factors, states = divisors(system), system.field.states
    at_zero = {**system.view.values, **dict(zip(system.unknowns, system.generic_point(), strict=True))}
    at_zero |= dict.fromkeys(map(symbol, states), np.float64(0))
    read = {
        frozenset(names_in(item)) for item, value in zip(factors, evaluate(factors, at_zero), strict=True) if value == 0
    }
    return sorted((np.array([name in names for name in states]) for names in read), key=np.ndarray.tolist)


def _dying_with(system: SteadySystem, divided: Booleans) -> Extinction | None:
    size = system.size
    ordinary = np.abs(system.evaluate(system.generic_point())[1][:, :size]) @ system.typical

    def rates(gone: Booleans, share: float, variant: int) -> Floats:
        point = system.generic_point()
        point[:size][gone] = share * system.generic_point(variant)[:size][gone]
        return system.evaluate(point)[0]

    def is_unmoved(gone: Booleans, variant: int) -> bool:
        """Whether the others' rates stay as they are at far smaller sizes, in this variant of the proportions."""
        tiny = rates(gone, _TINY, 0)
        return bool(
            (np.abs(tiny - rates(gone, _SAME * _TINY, variant)) <= _SAME * (np.abs(tiny) + ordinary))[~gone].all()
        )

    def closed(gone: Booleans, variant: int) -> Booleans | None:
        """The largest subset whose rates vanish with it, if that holds the divisor and leaves the others unmoved."""
        while gone[divided].all():
            vanishes = np.abs(rates(gone, _TINY, 0)) <= 2 * _SAME * np.abs(rates(gone, _TINY / _SAME, 0))
            if vanishes[gone].all():
                return gone if is_unmoved(gone, variant) else None
            gone = gone & vanishes
        return None

    may_vanish = np.array([low <= 0 < high for low, high in system.model.ranges.values()])
    may_vanish[system.pivots] = False
    for kind, variant in ((Extinction, 1), (FeltExtinction, 0)):
        if (gone := closed(may_vanish, variant)) is None:
            continue
        for k in np.flatnonzero(may_vanish & ~divided):
            if gone[k] and (fewer := closed(gone & (np.arange(size) != k), variant)) is not None:
                gone = fewer
        if variant or not system.linearised(system.generic_point()).weights[:, gone].any():
            return kind(system, gone)
    return None
