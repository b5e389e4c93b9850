"""The compiled library, through ctypes."""

import ctypes
import re
from ctypes import POINTER, c_char_p, c_double, c_int, c_void_p, py_object
from functools import cache

from scipy.linalg import cython_blas

from bounding.backends.native.build import library_path


class Problem(ctypes.Structure):
    _fields_ = (
        *((name, c_int) for name in ("variables", "rows", "penalised", "equations", "kept", "linear", "cones")),
        ("threads", c_int),
        ("most_threads", c_int),
        *((name, c_void_p) for name in ("orders", "start", "column", "column_start", "row", "value", "column_value")),
        *((name, c_void_p) for name in ("p", "b", "lo", "hi", "gemm")),
    )


class Terms(ctypes.Structure):
    _fields_ = (
        *((name, c_int) for name in ("size", "width", "variables", "linear", "second_order", "order", "groups")),
        *((name, c_int) for name in ("entries", "widest", "deepest", "threads", "most_threads")),
        *((name, c_void_p) for name in ("block_start", "members", "group_start", "cones")),
        *((name, c_void_p) for name in ("a_start", "a_column", "x_start", "x_column")),
        *((name, c_void_p) for name in ("a_value", "x_value", "weight", "entry_value", "diagonal", "gemm")),
    )


class Iterate(ctypes.Structure):
    _fields_ = (
        *((name, c_void_p) for name in ("q", "x", "s", "z")),
        *((name, c_double) for name in ("cost", "bound", "ray", "infeasibility", "mu", "primal_step", "dual_step")),
    )


@cache
def why_unusable() -> str | None:
    """Why the library cannot be used, if it cannot."""
    if not library_path().exists():
        return "its library is missing, so reinstall with a C compiler"
    try:
        ctypes.CDLL(str(library_path()))
    except OSError as error:
        return f"its library does not load ({error})"
    if not takes_plain_integers(_gemm_signature()):
        return "this SciPy's BLAS does not take 32-bit integers"
    return None


def takes_plain_integers(signature: bytes) -> bool:
    """Whether dgemm's six sizes are C ints. SciPy can be built with 64-bit ones, which the library would misread."""
    return len(re.findall(rb"[(,] *int \*", signature)) == 6


@cache
def library() -> ctypes.CDLL | None:
    """The loaded library, or None if it is unusable."""
    if why_unusable():
        return None
    loaded = ctypes.CDLL(str(library_path()))
    loaded.ipm_new.argtypes, loaded.ipm_new.restype = [POINTER(Problem)], c_void_p
    loaded.ipm_free.argtypes, loaded.ipm_free.restype = [c_void_p], None
    loaded.ipm_threads.argtypes, loaded.ipm_threads.restype = [c_void_p], c_int
    loaded.ipm_factor.argtypes, loaded.ipm_factor.restype = [c_void_p, POINTER(Iterate)], c_double
    loaded.ipm_start.argtypes, loaded.ipm_start.restype = [c_void_p, POINTER(Iterate)], None
    loaded.ipm_step.argtypes, loaded.ipm_step.restype = [c_void_p, POINTER(Iterate), c_double], c_int
    loaded.condensed_new.argtypes, loaded.condensed_new.restype = [POINTER(Terms)], c_void_p
    loaded.condensed_free.argtypes, loaded.condensed_free.restype = [c_void_p], None
    loaded.condensed_factor.argtypes, loaded.condensed_factor.restype = [c_void_p], c_int
    loaded.condensed_solve.argtypes, loaded.condensed_solve.restype = [c_void_p, c_void_p], None
    loaded.condensed_order.argtypes, loaded.condensed_order.restype = [c_int, c_int, *[c_void_p] * 3], c_int
    loaded.kkt_begin.argtypes, loaded.kkt_begin.restype = [c_int, c_int, c_void_p, c_void_p], None
    loaded.kkt_end.argtypes, loaded.kkt_end.restype = [], None
    return loaded


@cache
def matrix_product() -> int:
    """The address of the dgemm that SciPy exports for compiled code."""
    pointer = ctypes.PYFUNCTYPE(c_void_p, py_object, c_char_p)(("PyCapsule_GetPointer", ctypes.pythonapi))
    return pointer(cython_blas.__pyx_capi__["dgemm"], _gemm_signature())


def _gemm_signature() -> bytes:
    """Cython names each capsule by the C signature of its function."""
    name = ctypes.PYFUNCTYPE(c_char_p, py_object)(("PyCapsule_GetName", ctypes.pythonapi))
    return name(cython_blas.__pyx_capi__["dgemm"])
