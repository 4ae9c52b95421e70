"""Running many tasks over joblib, with an optional progress bar."""

from collections.abc import Callable, Iterable, Iterator, Sequence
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
        pending: Iterable[Result] = (function(*task) for task in tasks)
    else:
        calls = [delayed(function)(*task) for task in tasks]
        pending = _as_they_finish(calls, n_jobs) if verbose else Parallel(n_jobs)(calls)
    results = []
    with progress(verbose, unit, len(tasks)) as advance:
        for result in pending:
            results.append(result)
            advance()
    return results


def _as_they_finish(calls: list[Any], n_jobs: int | None) -> Iterator[Any]:
    try:
        streaming = Parallel(n_jobs, return_as="generator")
    except ValueError:
        # This backend cannot stream results, so it gets one round at a time.
        size = effective_n_jobs(n_jobs)
        with Parallel(n_jobs) as pool:
            for start in range(0, len(calls), size):
                yield from pool(calls[start : start + size])
    else:
        yield from streaming(calls)
