"""Run the replicates of a study through joblib, with a progress bar."""

import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np

from cvxcube.core import checks
from cvxcube.core.arrays import Array
from cvxcube.core.errors import InputError, silenced
from cvxcube.core.progress import on_terminal
from cvxcube.core.threads import blas_threads

Replicate = Callable[[np.random.Generator], Array]


@dataclass(frozen=True)
class Replicates:
    """The arguments that `simulate` and `compare` share.

    Each replicate has a generator of its own, so the number of workers changes no result.
    """

    count: int
    seed: int
    n_jobs: int | None
    progress: bool | None

    def __post_init__(self) -> None:
        checks.whole(self.count, "replicates", 2)
        checks.whole(self.seed, "seed", 0)
        if self.n_jobs is not None and (not isinstance(self.n_jobs, Integral) or self.n_jobs == 0):
            raise InputError(
                f"n_jobs must be a number of workers, or -1 for all cores, not {self.n_jobs!r}"
            )

    def run(self, replicate: Replicate, description: str) -> Array:
        """Return what each replicate gives, stacked along a new first axis."""
        from joblib import wrap_non_picklable_objects
        from tqdm import tqdm

        # The multiprocessing backend uses plain pickle, which cannot send a user's lambda.
        task = wrap_non_picklable_objects(partial(_run_one, replicate))
        seeds = np.random.SeedSequence(int(self.seed)).spawn(int(self.count))
        # The workers come first, since it is not safe to fork once the bar has started its thread.
        with _workers(self.n_jobs) as workers:
            results = _results(workers, task, seeds)
            bar = tqdm(results, description, self.count, leave=False, disable=not self._shows_bar)
            return np.array(list(bar))

    @property
    def _shows_bar(self) -> bool:
        if self.progress is None:
            return on_terminal() or "ipykernel" in sys.modules
        return self.progress


def standard_error(values: Array) -> Array:
    """Return the standard error of the mean over replicates, which lie along the first axis."""
    return np.asarray(np.std(values, axis=0, ddof=1) / np.sqrt(len(values)))


def _run_one(replicate: Replicate, seed: np.random.SeedSequence) -> Array:
    # Every replicate would give the same warnings, and the study's table is the diagnosis.
    # BLAS gets one thread, since the rounding of a threaded product depends on the thread count.
    with silenced(), blas_threads(0):
        return replicate(np.random.default_rng(seed))


def _workers(n_jobs: int | None) -> Any:
    """Return a `joblib.Parallel` that hands over each result as it comes, if its backend can."""
    from joblib import Parallel

    try:
        return Parallel(n_jobs=n_jobs, return_as="generator")
    except ValueError:  # as the multiprocessing backend cannot
        return Parallel(n_jobs=n_jobs)


def _results(workers: Any, task: Any, seeds: list[np.random.SeedSequence]) -> Iterator[Array]:
    """Yield the results in order. Workers that return only whole lists get a round at a time."""
    from joblib import delayed, effective_n_jobs

    per_round = len(seeds) if workers.return_generator else effective_n_jobs(workers.n_jobs)
    for start in range(0, len(seeds), per_round):
        yield from workers(delayed(task)(seed) for seed in seeds[start : start + per_round])
