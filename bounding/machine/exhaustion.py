"""Exhausted memory: telling it from other errors, surviving it, and keeping it away from libraries that cannot."""

import errno
import math
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from bounding.machine.limits import available_bytes, spare_address_space
from bounding.notices import cause_of, notify

OUT_OF_MEMORY = "memory ran out"
# What OpenBLAS maps for each thread that is inside it, in the wheels of NumPy and SciPy and in that of CasADi.
BLAS_BUFFER_BYTES, _CASADI_BLAS_BUFFER_BYTES = 34 * 2**20, 136 * 2**20
# What NumPy and SciPy map as they are imported.
_LOADED_BLAS_BYTES = 200 * 2**20
# The setting of glibc for the most heaps. Each thread would get its own, which maps 64 MiB.
_M_ARENA_MAX = -8
# How CasADi, SuperLU and Python's threads say it.
_SIGNS = ("std::bad_alloc", "malloc fail", "can't start new thread", "can't allocate lock")
# Under `ulimit`, these mean it too: from the loader, and from compiled code that met a failed allocation unprepared.
_SIGNS_UNDER_ULIMIT = ("failed to map segment", "cannot map zero-fill", "without exception set", "without setting an")


def is_out_of_memory(error: BaseException | None) -> bool:
    """Whether an exception, or the one that it was raised from, says that an allocation failed."""
    if error is None:
        return False
    if isinstance(error, MemoryError) or (isinstance(error, OSError) and error.errno == errno.ENOMEM):
        return True
    signs = _SIGNS + _SIGNS_UNDER_ULIMIT * (spare_address_space() < math.inf)
    says_so = isinstance(error, RuntimeError | ImportError | OSError | SystemError) and any(
        sign in str(error) for sign in signs
    )
    return says_so or is_out_of_memory(error.__cause__)


def describe_shortage(error: BaseException) -> str:
    """The error, and the memory that there was."""
    limit = available_bytes()
    return cause_of(error) + f" (this process may use {limit / 1e9:.2f} GB)" * (limit < math.inf)


@contextmanager
def surviving_exhaustion(consequence: str) -> Iterator[None]:
    """If memory runs out within the block, leave it with a warning that names the `consequence`."""
    try:
        yield
    except Exception as error:
        if not is_out_of_memory(error):
            raise
        # The frames of the traceback hold what was allocated.
        error.__traceback__ = None
        notify(f"{OUT_OF_MEMORY}, so {consequence}: {describe_shortage(error)}")


def require_address_space(size: int) -> None:
    if size and spare_address_space() < size:
        raise MemoryError(f"no room for the {size / 1e6:.0f} MB that BLAS needs")


def require_room_to_load_blas() -> None:
    """Raise MemoryError where importing NumPy and SciPy would end the process or never return."""
    if "scipy.linalg" not in sys.modules:
        require_address_space(_LOADED_BLAS_BYTES)


@cache
def prepare_for_ulimit() -> None:
    """Where address space is limited, spend none on threads' heaps, and have NumPy's and SciPy's BLAS map theirs now.

    OpenBLAS maps a buffer at its first use, and keeps it. If it cannot, it tries again for ever, or ends the process.
    """
    if spare_address_space() == math.inf:
        return
    import ctypes
    import platform

    import numpy as np
    from scipy.linalg import lapack

    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)
    require_address_space(2 * BLAS_BUFFER_BYTES)
    np.linalg.solve(np.eye(2), np.ones(2))
    lapack.dgetrf(np.eye(2))


@cache
def map_casadi_blas_buffer() -> None:
    """Where address space is limited, have CasADi's OpenBLAS map its buffer before MUMPS can take the room."""
    if spare_address_space() < math.inf:
        import casadi

        require_address_space(_CASADI_BLAS_BUFFER_BYTES)
        casadi.solve(casadi.DM.eye(2), casadi.DM.ones(2), "lapacklu")


def has_room_for_mumps() -> bool:
    """Whether MUMPS could run, and leave room for other work. If not, a warning says so."""
    if map_casadi_blas_buffer.cache_info().currsize or spare_address_space() > 1.5 * _CASADI_BLAS_BUFFER_BYTES:
        return True
    notify("IPOPT used our own factorisation: the limit on this process's memory leaves no room for MUMPS")
    return False
