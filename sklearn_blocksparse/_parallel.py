"""Running many tasks over joblib, with an optional progress bar."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

from joblib import effective_n_jobs
from sklearn.utils.parallel import Parallel, delayed

from ._extras import import_extra

Result = TypeVar("Result")


@contextmanager
def progress(
    verbose: bool, unit: str, total: int | None = None
) -> Iterator[Callable[..., Any]]:
    """Yield a function that advances a tqdm bar, or does nothing if not verbose."""
    if not verbose:
        yield lambda count=1: None
        return
    with import_extra("tqdm.auto").tqdm(total=total, unit=unit) as bar:
        yield bar.update


def run_tasks(
    function: Callable[..., Result],
    tasks: Sequence[tuple[Any, ...]],
    *,
    n_jobs: int | None,
    verbose: bool,
    unit: str,
) -> list[Result]:
    """Return ``[function(*task) for task in tasks]``, computed over joblib."""
    if effective_n_jobs(n_jobs) == 1:
        pending = (function(*task) for task in tasks)
    else:
        # Not every joblib backend can stream results, so only a bar asks for it.
        pool = Parallel(n_jobs, return_as="generator" if verbose else "list")
        pending = pool(delayed(function)(*task) for task in tasks)
    results = []
    with progress(verbose, unit, len(tasks)) as advance:
        for result in pending:
            results.append(result)
            advance()
    return results
