"""Running tasks on a Dask cluster.

Each task runs in a child of Dask's worker, exactly as it would locally. So the results are the same, and a recording
that crashes a process takes none of the cluster's workers with it.
"""

from collections.abc import Generator, Mapping
from typing import Any

from rtbci.base.errors import InputError, log
from rtbci.offline.batch.local import run_alone
from rtbci.offline.batch.messages import RowOutcome

CONNECT_TIMEOUT_S = 10


def run_on_cluster(tasks: Mapping[str, str], address: str) -> Generator[tuple[str, str], None, None]:
    """Each task's name and outcome, as they finish. Dask gives a lost worker's tasks to another."""
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise InputError('a cluster needs Dask. Install it with: pip install "dask[distributed]"') from None
    try:
        client = Client(address, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f'cannot reach a Dask scheduler at "{address}" ({error}). Give the address that `dask scheduler` prints.'
        ) from None
    with client:
        if not client.nthreads():
            log.info("the cluster has no workers yet; waiting for one")
        names = {client.submit(run_alone, task, pure=False): name for name, task in tasks.items()}
        for future in as_completed(names, loop=client.loop):
            yield names[future], _outcome_of(future, address)


def _outcome_of(future: Any, address: str) -> str:
    try:
        return str(future.result())
    except Exception as error:
        if future.cancelled():
            raise ConnectionError(
                f'the Dask scheduler at "{address}" is lost. The same command resumes the batch'
            ) from None
        return RowOutcome(
            error=f"the cluster could not run it: {type(error).__name__}: {error}", crashed=True
        ).to_json()
