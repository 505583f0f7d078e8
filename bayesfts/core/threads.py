"""Keeping BLAS to one thread where chains or workers already use the cores."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController


@cache
def _controller() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  # loads the second BLAS, which Numba calls

    return ThreadpoolController()


@contextmanager
def single_threaded() -> Iterator[None]:
    """Small matrix products are several times slower when BLAS spreads them over busy cores."""
    with _controller().limit(limits=1, user_api="blas"):
        yield
