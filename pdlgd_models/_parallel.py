"""Seeded work spread over joblib workers."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, TypeAlias, TypeVar

import numpy as np

from ._progress import showing_progress, stage
from ._streams import standard_streams

Rng: TypeAlias = int | np.random.Generator | np.random.SeedSequence | None
Result = TypeVar("Result")


def spawn_seeds(rng: Rng, count: int) -> list[np.random.SeedSequence]:
    """Derive a seed for each task, so that results do not depend on which worker runs it."""
    entropy = np.random.default_rng(rng).integers(2**63, size=2).tolist()
    return np.random.SeedSequence(entropy).spawn(count)


def run_tasks(
    function: Callable[..., Result],
    tasks: Sequence[tuple[Any, ...]],
    *,
    n_jobs: int | None,
    progress: bool,
    label: str,
    threads: bool = False,
) -> Iterator[Result]:
    """Yield ``function(*task)`` in order. A progress bar appears once a run proves long."""
    calls = [partial(_without_progress, function, *task) for task in tasks]
    with standard_streams(), stage(label, len(tasks), shown=progress) as work:
        for result in _in_order(calls, n_jobs, threads):
            work.done += 1
            yield result


def _without_progress(function: Callable[..., Result], *arguments: Any) -> Result:
    """Run a task. A worker does not know that its task is part of a stage already."""
    with showing_progress(False):
        return function(*arguments)


def _in_order(
    calls: Sequence[Callable[[], Result]], n_jobs: int | None, threads: bool
) -> Iterator[Result]:
    from joblib import Parallel, delayed, wrap_non_picklable_objects

    prefer = "threads" if threads else None
    try:
        pool = Parallel(n_jobs, return_as="generator", prefer=prefer)
    except ValueError:  # "multiprocessing" cannot stream results, nor pickle a lambda
        portable = (wrap_non_picklable_objects(call, keep_wrapper=False) for call in calls)
        yield from Parallel(n_jobs, prefer=prefer)(delayed(call)() for call in portable)
    else:
        yield from pool(delayed(call)() for call in calls)


def _run_batch(
    function: Callable[[np.random.Generator], Result], seeds: Sequence[np.random.SeedSequence]
) -> list[Result]:
    return [function(np.random.default_rng(seed)) for seed in seeds]


def replicate(
    function: Callable[[np.random.Generator], Result],
    count: int,
    *,
    rng: Rng,
    n_jobs: int | None,
    progress: bool,
    label: str,
) -> list[Result]:
    """Call `function` with `count` independent generators, in batches that are worth shipping."""
    seeds = spawn_seeds(rng, count)
    size = max(1, count // 50)
    tasks = [(function, seeds[start : start + size]) for start in range(0, count, size)]
    batches = run_tasks(_run_batch, tasks, n_jobs=n_jobs, progress=progress, label=label)
    return [result for batch in batches for result in batch]
