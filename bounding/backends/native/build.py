"""Compiles the C files of this folder. It uses only the standard library, since the package's build runs it."""

import hashlib
import os
import platform
import shlex
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

FOLDER = Path(__file__).parent
_FLAGS = ["-std=gnu11", "-O3", "-fopenmp-simd", "-fno-math-errno", "-fvisibility=hidden", "-fPIC", "-shared"]
if os.name != "nt":
    _FLAGS.append("-pthread")


def library_path() -> Path:
    """Where the compiled library lies.

    The name holds a hash of the sources, so that a stale library is never loaded.
    """
    sources = b"".join(path.read_bytes() for path in sorted(FOLDER.glob("*.[ch]")))
    return FOLDER / f"ipm-{hashlib.sha256(sources).hexdigest()[:12]}.{'dll' if os.name == 'nt' else 'so'}"


def wheel_platform() -> str:
    """The platform tag of a wheel that holds the library.

    From macOS 11 on, pip accepts only the minor version 0. The library is built for this machine's processor alone,
    even where Python itself is universal.
    """
    system, _, rest = sysconfig.get_platform().partition("-")
    if system == "macosx":
        major, _, minor = rest.partition("-")[0].partition(".")
        if platform.machine() == "arm64" or int(major) >= 11:
            major, minor = str(max(int(major), 11)), "0"
        rest = f"{major}_{minor}_{platform.machine()}"
    return f"{system}_{rest}".rstrip("_").replace("-", "_").replace(".", "_")


def system_compiler() -> list[str] | None:
    """The machine's C compiler, if it has one that works."""
    command = shlex.split(os.environ.get("CC", "cc"))
    if not command or not shutil.which(command[0]):
        return None
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "probe.c").write_text("#include <math.h>\ndouble probe(double x) { return exp(x); }\n")
        probe = subprocess.run([*command, *_FLAGS, "probe.c", "-o", "probe", "-lm"], cwd=folder, capture_output=True)
    return None if probe.returncode else command


def compile_library() -> Path:
    """Build the library beside its sources, with the machine's compiler or else that of the ziglang package."""
    target = library_path()
    compiler = system_compiler() or [sys.executable, "-m", "ziglang", "cc", "-mcpu=baseline"]
    with tempfile.TemporaryDirectory(dir=FOLDER) as folder:
        draft = Path(folder, target.name)
        subprocess.run([*compiler, *_FLAGS, *map(str, sorted(FOLDER.glob("*.c"))), "-o", str(draft), "-lm"], check=True)
        for stale in set(FOLDER.glob("ipm-*")) - {target}:
            stale.unlink()
        draft.replace(target)
    return target


if __name__ == "__main__":
    print(compile_library())
