"""Simulates at one value of the parameter, and tells where each run settles."""

from dataclasses import dataclass
from functools import partial
from itertools import cycle

import numpy as np

from vivaxdyn.arrays import Floats
from vivaxdyn.continuation.audit.census import Census, Known, cycle_mismatch
from vivaxdyn.continuation.audit.motion import Motion, Pattern, Rotation, wrapped
from vivaxdyn.continuation.audit.outcomes import Outcome, is_same
from vivaxdyn.continuation.audit.rounding import Rounding
from vivaxdyn.continuation.audit.starts import Starts
from vivaxdyn.continuation.audit.turns import Task
from vivaxdyn.continuation.native.engine import Engine
from vivaxdyn.continuation.native.findings import is_neutral
from vivaxdyn.continuation.progress import tick
from vivaxdyn.model.field import VectorField
from vivaxdyn.simulation.native.free_run import Course, FreeRun, Start
from vivaxdyn.stability.roots import characteristic_roots

#: A run's tolerance, and that of a second opinion.
RTOL = 1e-6, 1e-10
# For each, a start beside a solution is moved by this share of its units.
_NUDGE = 1e-2, 1e-5
# For the second, an absent state gets this further share. On a cycle it may grow vastly before it falls again, and a
# stable equilibrium may have a basin far below its usual size.
_INTRUDER = 1e-60
# Beside a stable cycle the second nudge is cut to this share, as a long cycle's basin may be very thin.
_THIN = 1e-3
# Steps in a run's first stretch. Each further one is twice as long, up to the second number; but only up to the third
# once a run has been that long in vain. A new aperiodic attractor needs the longest, as chaos may be a long transient.
_FIRST_STRETCH, _LONGEST_STRETCH, _SHORT_STRETCH = 64, 16384, 2048
# Shares of its usual spread, for a scattered start and for those that replace it.
_REACHES = 1.0, 0.15, 0.02
# Steps in a run that is only searched for close returns.
_TRANSIENT = 1024
# A stretch holds at most so many steps times states. From the second number on, it is worth handing to another core.
_MOST_VALUES, _HANDED_OVER = 2**18, 2**12
# In its units: a stable equilibrium has caught a run within the first distance, if that falls to the second share in
# a stretch. Within the third, the run is at rest. Beyond the fourth, it has left the one beside which it started.
_NEAR, _CLOSING_IN, _AT_REST, _AWAY = 0.03, 0.8, 1e-5, 0.1
# A stable cycle has likewise caught a run that closes in on it, within this `cycle_mismatch`.
_DRAWN_IN = 2.0
# A run is stuck if its steps are below this share of a usual first one. A total has drifted from the second share on.
_STUCK, _DRIFTED = 1e-2, 1e-4
# An unstable solution attracts if a run comes back to this share of the distance at which it started.
_COME_BACK = 1e-3
# A cycle that cannot be converged is believed if it drifts by less than this, in the units of `Motion`.
_NO_DRIFT, _MOST_FAILED_CYCLES = 1e-3, 3
# Not so within this share of the parameter's scale from a bifurcation, where a transient may be as slow.
_SLOWED = 1e-3
# A state this many times its size and its start is unbounded. So is one beyond the second number, if the run blows up
# there or is still growing at its end. Short of that, a blow-up may be a flash that is too brief for the clock.
_UNBOUNDED, _FAR_OUT, _GROWN = 1e10, 1e4, 1.3
# A wild start may stall where the rates are astronomical. That says nothing, from so many usual sizes on.
_FAR_OFF = 20.0
# A run is aperiodic once so many returns have kept the second share of their scatter. It gets the third in stretches.
_MANY_PASSAGES, _FADED_SCATTER, _MOST_STRETCHES = 250, 0.5, 16
# A pulse lasts as long as its lag, and the simulator may misplace its ends. This share of the time allows for that.
_CLOCK_ERROR = 5e-14
# An unstable cycle is only expected to repel if it has had the time to do so by this power of e.
_REPELLED = 15.0


@dataclass
class _Run:
    """What is known of a run so far. `home` is the solution beside which it started, `nudge` units away."""

    home: Known | None
    nudge: float
    has_left: bool = False
    is_inside: bool = True
    is_at_rest: bool = False
    stretches: int = 0
    #: How widely its returns scattered when they began to do so steadily, and how many have done so since.
    scatter: float = 0.0
    passages: int = 0


class Runners(dict[int, FreeRun]):
    """One for each of `RTOL`, made on first use."""

    def __init__(self, field: VectorField) -> None:
        self._field = field

    def __missing__(self, care: int) -> FreeRun:
        return self.setdefault(care, FreeRun(self._field, RTOL[care]))


class Inspection:
    def __init__(self, engine: Engine, runners: Runners, value: float, seed: int) -> None:
        self._system, self.runners, self.value = engine.system, runners, value
        self._sizes, self._season = engine.scaling.usual, 0.0 if engine.equilibria else engine.cycles.season(value)
        self._parameters = engine.system.parameters_at(np.array([value]))
        self.census, self.starts = Census(engine, value), Starts(engine.system, value, self._sizes, seed)
        (axis,) = engine.findings.axes(engine.system)
        marks = (item.point.u[-1] for item in engine.findings.located if len(item.problem.axes) == 1)
        self._is_slowed = any(abs(mark - value) < _SLOWED * axis.scale(value) for mark in marks)
        lags = engine.system.linearised(np.append(self._sizes, value)).lags if self._season else np.empty(0)
        self._blur = _CLOCK_ERROR / float(lags[lags > 0].min(initial=np.inf))
        #: Those of the diagram that matter to the runs.
        self.solutions = [item for item in self.census.solutions if item.stable or self.starts.is_inside(item.box)]
        middles = ((item.box[0] + item.box[1]) / 2 for item in self.solutions)
        self._anchors = cycle([*filter(all, middles), self.starts.initial])
        self.outcomes: list[Outcome] = []
        #: The solutions that simulation contradicts.
        self.disputed: list[Known] = []
        self.runs = self.vain_runs = self._failed_cycles = 0
        self._longest = self._most_steps = max(
            min(_LONGEST_STRETCH, _MOST_VALUES // len(self._sizes)), 4 * _FIRST_STRETCH
        )

    def test(self, solution: Known) -> Task[None]:
        """Start beside a solution, and see that it attracts or repels as the diagram says."""
        # A saddle may have another attractor on each side, unless one side is outside the ranges.
        box, bounds = solution.box, self.starts.bounds
        has_sides = not solution.stable and all(box[0] > bounds[0]) and all(box[1] < bounds[1])
        # As its fast modes die out, a run would seem to settle on an equilibrium that is only just unstable.
        if not solution.period and (solution.stable or has_sides) and self.census.examine(solution) and has_sides:
            roots = solution.problem.spectrum(solution.point).roots
            # A spiral has no sides.
            has_sides = any((roots.real > 0) & (roots.imag == 0))
        direction = self.starts.direction(self.starts.units(box))
        for side in (1, -1)[: 1 + has_sides]:
            stays = yield from self._stays(solution, side * direction, 0)
            if stays is None or stays == solution.stable or not self.census.is_regular(solution):
                continue
            # Its basin may be small, or it may repel very slowly. Beside a bifurcation, either is so without limit.
            is_in_doubt = self.census.examine(solution) and stays != solution.stable and not self._is_slowed
            if is_in_doubt and (yield from self._stays(solution, side * direction, 1)) == stays:
                self.disputed.append(solution)
            return

    def scatter(self) -> Task[None]:
        """After a vast outbreak a run is lost in the trough, so a tamer start takes its place."""
        anchor = next(self._anchors)
        for reach in _REACHES:
            outcome = yield from self.follow(self.starts.scattered(anchor, reach))
            if outcome is None or outcome.kind != "unsettled" or outcome.course is not None:
                break

    def transient(self) -> Task[Motion | None]:
        """The beginning of a run from a scattered start, which is not followed until it settles."""
        if (start := self.starts.scattered(next(self._anchors))) is None:
            return None
        self._begin(self.runners[0], start)
        motion: Motion | None = yield partial(self._stretch, self.runners[0], min(_TRANSIENT, self._most_steps))
        return motion

    def wanderings(self) -> list[Motion]:
        """A stretch on each aperiodic attractor."""
        courses = (item.course for item in self.outcomes if item.kind == "aperiodic" and item.telling)
        return [Motion(course, self._sizes, self._season, self._blur) for course in courses if course]

    def follow(self, start: Start | None, home: Known | None = None, care: int = 0) -> Task[Outcome | None]:
        """Simulate until the run has settled, and count it with the others that did the same."""
        if start is None:
            return None
        # An angle that has turned many times needs more digits.
        runner = self.runners[1 if self._system.angles else care]
        run, steps, sizes = _Run(home, _NUDGE[care]), _FIRST_STRETCH, self._sizes + np.abs(start.initial)
        self._begin(runner, start)
        rounding = Rounding(self._system, self.value, self.starts, start.initial, _AT_REST * self._sizes)
        outcome, box, origin = None, np.array([start.initial] * 2), np.zeros(len(sizes))
        while outcome is None:
            stretch = partial(self._stretch, runner, steps)
            motion = stretch() if steps * len(sizes) < _HANDED_OVER else (yield stretch)
            if motion is None or rounding.spoils(motion):
                break
            box, (early, late) = motion.box, motion.distances(origin, sizes)
            is_escaping = runner.has_blown_up or (steps >= self._longest and late > _GROWN * early)
            if late > (_FAR_OUT if is_escaping else _UNBOUNDED):
                if rounding.is_overdue(motion):
                    break
                outcome = Outcome("unbounded", box, telling=run.is_inside and self.starts.is_inside(motion.late))
            elif runner.has_failed or (care and self._has_flared(run, motion)):
                break
            else:
                outcome = self._judged(run, motion, steps)
            run.is_inside = run.is_inside and self.starts.is_inside(box)
            steps, run.stretches = min(2 * steps, self._most_steps), run.stretches + 1
        return self._counted(outcome or Outcome("unsettled", box, telling=False))

    def _begin(self, runner: FreeRun, start: Start) -> None:
        self.runs += 1
        tick("audit")
        runner.begin(self._parameters, start, self.starts.first_step(start.initial))

    def _stretch(self, runner: FreeRun, steps: int) -> Motion | None:
        course = runner.take(steps)
        return Motion(wrapped(course, self._system.angles), self._sizes, self._season, self._blur) if course else None

    def _has_flared(self, run: _Run, motion: Motion) -> bool:
        """Whether the faintest intruder has grown large within one round of a cycle, which then cannot be tested."""
        if run.home is None or not run.home.period:
            return False
        is_large = np.abs(motion.course.values.T[motion.course.times < run.home.period]) > _AT_REST * self._sizes
        return bool((is_large & ~run.home.box.any(axis=0)).any())

    def _stays(self, solution: Known, direction: Floats, care: int) -> Task[bool | None]:
        """Whether a run from beside the solution settles on it. None if it settles nowhere."""
        move, box = _NUDGE[care] * direction, solution.box
        if care and (solution.period or solution.stable):
            move[~box.any(axis=0)] *= _INTRUDER
        if solution.period:
            move *= _THIN if care and solution.stable else 1.0
            # In a deep trough, a move by the unit would be a leap.
            present = np.abs(solution.states(np.zeros(1))[0])
            move *= np.where((box[0] > 0) | (box[1] < 0), present / self.starts.units(box), 1.0)
            start: Start | None = self.starts.beside_cycle(solution.states, solution.period, move)
        else:
            start = self.starts.beside_equilibrium(box[0], move)
        outcome = yield from self.follow(start, solution, care)
        return None if outcome is None or outcome.kind == "unsettled" else outcome.solution is solution

    def _judged(self, run: _Run, motion: Motion, steps: int) -> Outcome | None:
        """None if the run should go on."""
        is_last = steps >= self._longest
        outcome = None if self._season else self._at_rest(run, motion)
        if outcome is None and not run.is_at_rest:
            if known := self._arrived_at(run, motion):
                return Outcome("cycle", known.box, known)
            if motion.pattern:
                outcome = self._on_a_cycle(run, motion, motion.pattern, is_last)
            elif steps >= min(_SHORT_STRETCH, self._longest) and motion.scatter:
                return self._aperiodic(run, motion, steps)
        if outcome is None and is_last:
            self._longest, self.vain_runs = min(self._longest, _SHORT_STRETCH), self.vain_runs + 1
            is_at_home = run.home is not None and not run.has_left
            is_far_off = (np.abs(motion.late).min(axis=0) > _FAR_OFF * self._sizes).any()
            telling = self.starts.is_inside(motion.box) and not (is_at_home or is_far_off)
            return Outcome("unsettled", motion.box, None, motion.course, 0.0, telling)
        return outcome

    def _at_rest(self, run: _Run, motion: Motion) -> Outcome | None:
        if run.home is not None and not run.has_left:
            box = run.home.box
            run.has_left = bool(np.count_nonzero(np.abs(motion.box - box) > _AWAY * self.starts.units(box)))
        middle = motion.middle
        before, spread = motion.distances(middle, self.starts.units(np.array([middle] * 2)))
        was_at_rest = run.is_at_rest
        run.is_at_rest = spread < _AT_REST and not motion.is_invaded and self._is_balanced(middle)
        # Two stretches may both end in a trough.
        is_final = was_at_rest and run.is_at_rest and before < _NEAR
        if spread > 2 * _NEAR:
            return None
        equilibria = (solution for solution in self.census.solutions if not solution.period)
        distances = {known: motion.distances(known.box[0], self.starts.units(known.box)) for known in equilibria}
        nearest = min(distances, key=lambda known: distances[known][1], default=None)
        early, late = distances[nearest] if nearest else (np.inf, np.inf)
        if nearest is not None:
            is_at_home = nearest is run.home and not run.has_left
            if nearest.stable:
                # A run that started beside it must come nearer than that.
                reach = _CLOSING_IN * run.nudge if is_at_home else _NEAR
                is_caught = late < reach and (late < _CLOSING_IN * early or run.is_at_rest) and not motion.is_invaded
            else:
                is_caught = is_at_home and late < _COME_BACK * run.nudge and is_final
            if is_caught:
                return Outcome("equilibrium", nearest.box, nearest)
            if late < _AT_REST and is_final:
                # Rounding has left it on an invariant set, as when an infection is lost in a deep trough.
                return Outcome("unsettled", motion.box, telling=False)
        if late > 2 * spread + _AT_REST and (found := self.census.equilibrium_near(middle)) and found not in distances:
            return None
        if not is_final:
            return None
        # The proportions of those who die out may still be changing, and the survivors with them.
        if known := self.census.extinct_state(np.abs(middle) < _AT_REST * self._sizes):
            return Outcome("equilibrium", known.box, known)
        if self._is_truly_at_rest(motion.course, middle):
            return Outcome("equilibrium", motion.late, course=motion.course, telling=self.starts.is_inside(motion.late))
        return Outcome("unsettled", motion.box, telling=False)

    def _is_balanced(self, state: Floats) -> bool:
        """Beside a very fast state, a stretch may be too short for the slow ones to move."""
        rates, slopes = self._system.evaluate(np.append(state, self.value))
        rates[self._system.pivots] = 0.0
        return not (np.abs(rates) > _DRIFTED * np.abs(slopes[:, :-1]) @ (np.abs(state) + self._sizes)).any()

    def _is_truly_at_rest(self, course: Course, state: Floats) -> bool:
        """Not so if the run is stuck at a pole, or if its errors have added up to another conserved total."""
        system, step = self._system, float(np.diff(course.breaks).mean())
        gaps = system.evaluate(np.append(state, self.value))[0][system.pivots]
        is_conserved = (np.abs(gaps) < _DRIFTED * (np.abs(state) + self._sizes)[system.pivots]).all()
        return bool(is_conserved and step > _STUCK * self.starts.first_step(self._sizes))

    def _arrived_at(self, run: _Run, motion: Motion) -> Known | None:
        """The stable cycle that the run has all but reached. Waiting for it to repeat would double its cost."""
        quarter = (motion.course.breaks.item(-1) - motion.course.breaks.item(0)) / 4
        # Part of a long cycle looks like the approach to a shorter one.
        if motion.is_invaded or (run.home is not None and quarter < run.home.period):
            return None
        for known in self.census.solutions:
            if known.period and known.stable:
                early, late = (cycle_mismatch(1.0, known.box, 1.0, box) for box in (motion.early, motion.late))
                if late < min(_DRAWN_IN, _CLOSING_IN * early) and (
                    quarter > known.period if self._season else motion.returns_after(known.period)
                ):
                    return known
        return None

    def _on_a_cycle(self, run: _Run, motion: Motion, pattern: Pattern, is_last: bool) -> Outcome | None:
        box = motion.cycle_box(pattern)
        if isinstance(motion.course, Rotation):
            return Outcome("cycle", box, None, motion.course, pattern.period) if pattern.drift < _NO_DRIFT else None
        cycles = (solution for solution in self.census.solutions if solution.period)
        mismatches = {known: cycle_mismatch(known.period, known.box, pattern.period, box) for known in cycles}
        alike = [known for known, mismatch in mismatches.items() if mismatch < 1]
        match = min(alike, key=mismatches.__getitem__, default=None)
        if match is not None and not match.stable:
            self.census.examine(match)
        is_new = match is None or (
            not match.stable and pattern.drift < _NO_DRIFT and (is_last or match is not run.home)
        )
        if is_new and self._failed_cycles < _MOST_FAILED_CYCLES and (is_last or motion.keeps_its_swing):
            span = pattern.end - pattern.period, pattern.end
            found = self.census.cycle_near(motion.course, span, pattern.returns, motion.is_fading)
            self._failed_cycles += found is None
            match = found or match
        if match is not None and match.stable and not motion.is_invaded:
            return Outcome("cycle", match.box, match)
        if is_last and match is None and pattern.is_creeping and motion.scatter:
            return self._as_aperiodic(motion)
        if pattern.drift > _NO_DRIFT or not is_last:
            return None
        self._longest = min(self._longest, _SHORT_STRETCH)
        if match is None or not self.census.examine(match):
            if match is not None and match.branch is not None:
                return Outcome("cycle", match.box, match)
            kind = "unsettled" if self._is_slowed or self._circles_a_slow_focus(motion, box) else "cycle"
            return Outcome(
                kind, box, None, motion.course, pattern.period * (kind == "cycle"), self.starts.is_inside(box)
            )
        growth = match.problem.spectrum(match.point).roots.real.max(initial=0.0) * pattern.end / match.period
        is_held = match is run.home and growth > _REPELLED and not (motion.is_fading.any() or run.has_left)
        return Outcome("cycle", match.box, match) if is_held else Outcome("unsettled", box, telling=False)

    def _circles_a_slow_focus(self, motion: Motion, box: Floats) -> bool:
        """Whether an equilibrium within this box attracts or repels, but too slowly for the stretch to show it."""
        duration = motion.course.breaks[-1] - motion.course.breaks[0]
        for known in self.census.solutions:
            if not known.period and all(box[0] <= known.box[0]) and all(known.box[0] <= box[1]):
                roots = characteristic_roots(self._system.linearised(known.point.u), 2)
                rates = np.abs(roots.real[roots.imag != 0])
                if rates.size and rates.min() * duration < 1 and not is_neutral(known.problem.spectrum(known.point)):
                    return True
        return False

    def _as_aperiodic(self, motion: Motion) -> Outcome:
        return Outcome("aperiodic", motion.box, course=motion.course, telling=self.starts.is_inside(motion.box))

    def _aperiodic(self, run: _Run, motion: Motion, steps: int) -> Outcome | None:
        """A few turns of a damped spiral scatter as unevenly, so a new attractor must last for many returns."""
        outcome = self._as_aperiodic(motion)
        if motion.scatter < _FADED_SCATTER * run.scatter:
            run.passages = 0
        run.scatter, run.passages = run.scatter if run.passages else motion.scatter, run.passages + motion.passages
        is_lasting = steps >= self._most_steps and run.passages >= _MANY_PASSAGES
        if is_lasting or any(is_same(old, outcome) for old in self.outcomes):
            return outcome
        return Outcome("unsettled", motion.box, None, motion.course) if run.stretches >= _MOST_STRETCHES else None

    def _counted(self, outcome: Outcome) -> Outcome:
        same = next((other for other in self.outcomes if is_same(other, outcome)), None)
        if same is None:
            self.outcomes.append(same := outcome)
        elif same.solution is None:
            same.box = np.array([np.minimum(same.box[0], outcome.box[0]), np.maximum(same.box[1], outcome.box[1])])
        same.runs += 1
        return same
