"""Run independent jobs in order, on any joblib backend, with a progress bar."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from joblib import effective_n_jobs
from sklearn.utils.parallel import Parallel, delayed

R = TypeVar("R")


def run_jobs(
    function: Callable[..., R],
    jobs: Sequence[tuple[Any, ...]],
    *,
    n_jobs: int | None,
    verbose: int = 0,
    description: str = "",
    prefer: str | None = None,
) -> list[R]:
    """Return ``[function(*job) for job in jobs]``, computed by ``n_jobs`` workers."""
    results: Any
    if effective_n_jobs(n_jobs) == 1:
        results = (function(*job) for job in jobs)
    else:
        tasks = (delayed(function)(*job) for job in jobs)
        try:
            pool = Parallel(n_jobs, prefer=prefer, return_as="generator" if verbose else "list")
        except ValueError:
            # Not every backend can hand results back one by one.
            pool = Parallel(n_jobs, prefer=prefer)
        results = pool(tasks)
    if verbose:
        from tqdm.auto import tqdm

        results = tqdm(results, total=len(jobs), desc=description, leave=False)
    return list(results)
