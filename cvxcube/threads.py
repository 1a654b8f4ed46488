"""How many threads the linear algebra may use."""

from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

SMALL_ORDER = 700


@cache
def _controller() -> Any:
    return ThreadpoolController()


def blas_threads(order: int) -> AbstractContextManager[Any]:
    """Use one thread on small matrices.

    NumPy and SciPy each bring a thread pool, and when short calls alternate between them each
    pool spins while the other works.
    """
    if order > SMALL_ORDER:
        return nullcontext()
    limit: AbstractContextManager[Any] = _controller().limit(limits=1, user_api="blas")
    return limit
