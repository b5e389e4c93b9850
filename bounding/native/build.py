"""Compiles the C files of this folder. It uses only the standard library, since the package's build runs it."""

import hashlib
import os
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

FOLDER = Path(__file__).parent
_FLAGS = ["-std=gnu11", "-O3", "-fopenmp-simd", "-fno-math-errno", "-fvisibility=hidden", "-fPIC", "-shared"]


def library_path() -> Path:
    """The name holds a hash of the sources, so that a stale library is never loaded."""
    sources = b"".join(path.read_bytes() for path in sorted(FOLDER.glob("*.[ch]")))
    return FOLDER / f"ipm-{hashlib.sha256(sources).hexdigest()[:12]}.{'dll' if os.name == 'nt' else 'so'}"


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
