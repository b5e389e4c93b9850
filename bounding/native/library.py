"""The compiled library, through ctypes."""

import ctypes
from ctypes import POINTER, c_char_p, c_double, c_int, c_void_p, py_object
from functools import cache

from scipy.linalg import cython_blas

from bounding.native.build import library_path


class Problem(ctypes.Structure):
    _fields_ = (
        *((name, c_int) for name in ("variables", "rows", "equations", "kept", "linear", "cones")),
        *(
            (name, c_void_p)
            for name in ("orders", "start", "column", "position", "value", "p", "b", "lo", "hi", "gemm")
        ),
    )


class Iterate(ctypes.Structure):
    _fields_ = (
        *((name, c_void_p) for name in ("q", "x", "s", "z")),
        *((name, c_double) for name in ("cost", "bound", "ray", "infeasibility", "mu", "primal_step", "dual_step")),
    )


@cache
def library() -> ctypes.CDLL | None:
    """None if it was not built for these sources and this machine."""
    try:
        loaded = ctypes.CDLL(str(library_path()))
    except OSError:
        return None
    loaded.ipm_new.argtypes, loaded.ipm_new.restype = [POINTER(Problem)], c_void_p
    loaded.ipm_free.argtypes, loaded.ipm_free.restype = [c_void_p], None
    loaded.ipm_start.argtypes, loaded.ipm_start.restype = [c_void_p, POINTER(Iterate)], None
    loaded.ipm_step.argtypes, loaded.ipm_step.restype = [c_void_p, POINTER(Iterate), c_double], c_int
    return loaded


@cache
def matrix_product() -> int:
    """The address of the dgemm that SciPy exports for compiled code."""
    capsule = cython_blas.__pyx_capi__["dgemm"]
    name = ctypes.PYFUNCTYPE(c_char_p, py_object)(("PyCapsule_GetName", ctypes.pythonapi))(capsule)
    return ctypes.PYFUNCTYPE(c_void_p, py_object, c_char_p)(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, name)
