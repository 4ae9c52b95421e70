import gc
import multiprocessing
import os

import pytest

# The problems are small, and pytest's workers already fill the cores, so the threads
# of BLAS and Clarabel would only spin. This must precede their imports.
for library in ("OMP", "OPENBLAS", "MKL", "RAYON"):
    os.environ.setdefault(f"{library}_NUM_THREADS", "1")
os.environ["MPLBACKEND"] = "Agg"


def pytest_addoption(parser):
    parser.addoption(
        "--redraw",
        action="store_true",
        help="save the pictures that the manual's code blocks draw in docs/images",
    )


def pytest_configure(config):
    """Let a worker that has run out of tests take some from the other."""
    if config.getoption("dist", "no") == "load":
        config.option.dist = "worksteal"


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """Keep the garbage collector from scanning the imported modules again and again."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.enable()


@pytest.fixture(scope="session")
def dask_forkserver():
    """Fork Dask's workers from one fresh process, which does the imports for all."""
    import dask

    if "forkserver" not in multiprocessing.get_all_start_methods():
        yield
        return
    multiprocessing.set_forkserver_preload(["distributed", "sklearn_blocksparse"])
    # The server starts here, before Dask replaces that list with its own.
    first = multiprocessing.get_context("forkserver").Process()
    first.start()
    first.join()
    with dask.config.set({"distributed.worker.multiprocessing-method": "forkserver"}):
        yield
