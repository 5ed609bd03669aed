"""`sweep`: measures a model over a grid or a sample of its parameters."""

import hashlib
from collections.abc import Collection, Iterable, Iterator, Mapping
from numbers import Integral
from typing import Any

import loky
import numpy as np

import vivaxdyn
from vivaxdyn.errors import ComputationError, InputError
from vivaxdyn.files import PathLike
from vivaxdyn.grids import progress_bar
from vivaxdyn.model.model import Model, check_is_model
from vivaxdyn.result import Notice, delivered
from vivaxdyn.scan.design import Design, designed
from vivaxdyn.scan.dispatch import Dispatch, connected
from vivaxdyn.scan.evaluation import Batch, Evaluator, Plan
from vivaxdyn.scan.ledger import Ledger
from vivaxdyn.scan.measures import LYAPUNOV, STATISTICS, read_measures
from vivaxdyn.scan.sensitivity import sensitivity
from vivaxdyn.scan.statistics import simulation_settings
from vivaxdyn.scan.table import Rows, Sweep
from vivaxdyn.scan.tracking import anchors_of
from vivaxdyn.stability.equilibria import event_notices


def sweep(
    model: Model,
    vary: Mapping[str, Any],
    measures: str | Iterable[str],
    *,
    design: str = "grid",
    samples: int | None = None,
    seed: int = 0,
    log: Collection[str] = (),
    until: float | None = None,
    after: float = 0,
    backend: str = "native",
    workers: int | None = None,
    executor: Any = None,
    folder: PathLike | None = None,
    progress: bool = True,
) -> Sweep:
    """One row for each point. A point that fails is a row that says why.

    `vary` gives parameters or initial states a tuple (lowest, highest, count) or a list of values. With the `design`
    "lhs" or "sobol" it gives them (lowest, highest), and the result has sensitivity indices. The names in `log` are
    spaced logarithmically.

    A measure is "r0", "host_to_host", "growth_rate", "rightmost_root", "rightmost_omega", "endemic_count", "lyapunov",
    a state or definition at the endemic equilibrium, "equilibrium(NAME)", or a statistic of the simulation between
    `after` and `until`: "max(NAME)", and likewise min, mean, total, final and peak_time.

    The work is shared among `workers` processes, by default one for each core, or given to `executor`: any
    `concurrent.futures` executor, a Dask client or a Dask scheduler's address. With a `folder`, rows are written there
    as they finish, and the same call goes on from where an earlier one stopped.
    """
    check_is_model(model)
    if workers is not None and not (isinstance(workers, Integral) and workers >= 1):
        raise InputError(f"workers must be a whole number of at least 1, not {workers!r}.")
    layout = designed(model, vary, design, samples, seed, log)
    wanted = read_measures(model, measures, layout.names)
    plan = Plan(
        model, layout.names, wanted, simulation_settings(wanted, until, after, backend), anchors_of(layout.points)
    )
    settings = {**layout.settings, "measures": [measure.label for measure in wanted], **plan.simulation}
    evaluator, ledger, error = Evaluator(plan), Ledger(len(layout.points), len(wanted)), None
    identity = {
        "version": vivaxdyn.__version__,
        "model": model.to_dict(),
        "settings": settings,
        "points": hashlib.sha256(np.ascontiguousarray(layout.points, dtype=np.float32).data).hexdigest(),
    }
    with ledger.kept_in(folder, identity), progress_bar(len(layout.points), progress, int(ledger.is_done.sum())) as bar:

        def enter(batch: Batch) -> None:
            ledger.enter(batch)
            bar.update(len(batch.values))

        dispatch = Dispatch(plan, layout.points, ledger.gaps(), enter)
        try:
            if executor is None:
                # Each process would start a Julia of its own, which takes longer than most sweeps.
                dispatch.locally(evaluator, workers or (1 if backend == "julia" else loky.cpu_count()))
            else:
                with connected(executor, workers) as connection:
                    dispatch.remotely(*connection)
        except ComputationError as failure:
            error = str(failure)
    return delivered(_result(plan, layout, settings, ledger, error))


def _result(plan: Plan, design: Design, settings: dict[str, Any], ledger: Ledger, error: str | None) -> Sweep:
    for gap in ledger.gaps():
        ledger.errors[gap.start : gap.stop] = ["The sweep stopped before this point."] * len(gap)
    if error is None and np.isnan(ledger.values).all():
        error = f"Every point failed. At {_place(design, 0)}: {ledger.errors[0]}"
    indices, notices = ({}, []) if error else sensitivity(design, settings["measures"], ledger.values)
    if any(measure.kind not in (*STATISTICS, LYAPUNOV) for measure in plan.measures):
        notices += event_notices(plan.model)
    design.points.flags.writeable = ledger.values.flags.writeable = False
    columns = zip((*design.names, *settings["measures"]), (*design.points.T, *ledger.values.T), strict=True)
    return Sweep(
        model=plan.model,
        settings=settings,
        warnings=() if error else (*_row_notices(design, ledger), *notices),
        error=error,
        rows=Rows(dict(columns), {"error": tuple(ledger.errors), "warning": tuple(ledger.warnings)}),
        sensitivity=indices,
    )


def _row_notices(design: Design, ledger: Ledger) -> Iterator[Notice]:
    for code, fact, notes in (
        ("failed-points", "lack a value", ledger.errors),
        ("point-warnings", "have a warning", ledger.warnings),
    ):
        if count := len(notes) - notes.count(None):
            first = next(row for row, note in enumerate(notes) if note)
            yield Notice(code, f"{count:,} of {len(notes):,} points {fact}. At {_place(design, first)}: {notes[first]}")


def _place(design: Design, row: int) -> str:
    return ", ".join(f"{name} = {value:g}" for name, value in zip(design.names, design.points[row], strict=True))
