"""Compiles the kernels. The package's build runs this too, so it needs the standard library alone.

The compiler is Zig's, which pip brings for any platform, unless GRIDPAB_CC names another.
Run as a script, this makes whichever libraries are missing.
"""

import os
import platform
import shlex
import subprocess
import sys
import sysconfig
from contextlib import suppress
from functools import cache
from hashlib import blake2b
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory

FOLDER = Path(__file__).parent
BUILT = FOLDER / "built"
PLAIN = "plain"
_IS_X86 = sysconfig.get_platform().endswith(("x86_64", "amd64", "universal2")) and (
    platform.machine().lower() in ("x86_64", "amd64")
)
# An installation may move to another processor, so it has a library for each, the quickest first.
LEVELS = ("x86_64_v4", "x86_64_v3", PLAIN) if _IS_X86 else (PLAIN,)
_FLAGS = ("-std=gnu11", "-O3", "-shared", "-fvisibility=hidden", "-fno-math-errno", "-Wno-psabi")
_SUFFIX = ".dll" if sys.platform == "win32" else ".so"


@cache
def sources() -> dict[str, str]:
    return {path.name: path.read_text("utf-8") for path in sorted(FOLDER.glob("*.[ch]"))}


def library_of(level: str) -> Path:
    """Compiles it if it is missing. An OSError says why that failed."""
    path = BUILT / _name(level)
    return path if path.exists() else build(level, BUILT)


def build_all(folder: Path = BUILT) -> list[Path]:
    from concurrent.futures import ThreadPoolExecutor

    with ThreadPoolExecutor(len(LEVELS)) as threads:
        return list(threads.map(lambda level: build(level, folder), LEVELS))


def build(level: str, folder: Path) -> Path:
    path, compiler = folder / _name(level), _compiler(level)
    folder.mkdir(exist_ok=True)
    # Zig would otherwise need a home folder that it may write.
    caches = dict.fromkeys(("ZIG_GLOBAL_CACHE_DIR", "ZIG_LOCAL_CACHE_DIR"), str(folder / "cache"))
    with TemporaryDirectory(dir=folder) as scratch:
        made = Path(scratch, path.name)
        run = subprocess.run(
            [*compiler, *_FLAGS, *sorted(FOLDER.glob("*.c")), "-o", made, "-lm"],
            env=caches | dict(os.environ),
            capture_output=True,
            text=True,
            errors="replace",
        )
        if run.returncode:
            raise OSError(run.stderr.strip() or f"{compiler[0]} ended with status {run.returncode}")
        if sources.__wrapped__() != sources():
            raise OSError("the sources have changed since this process started")
        # Several processes may build at once, and none may load half a file.
        # Windows neither replaces nor deletes a library that a process has loaded.
        with suppress(PermissionError):
            made.replace(path)
    for older in set(folder.glob(f"{level}-*")) - {path}:
        with suppress(OSError):
            older.unlink()
    return path


def _name(level: str) -> str:
    """It follows the sources, so that a library of older ones is never loaded."""
    digest = blake2b(digest_size=8)
    for text in (*_FLAGS, *sources().values()):
        digest.update(text.encode())
    return f"{level}-{digest.hexdigest()}{_SUFFIX}"


def _compiler(level: str) -> list[str]:
    if named := os.environ.get("GRIDPAB_CC"):
        tuning = [] if level == PLAIN else [f"-march={level.replace('_', '-')}"]
        return [*shlex.split(named), "-fPIC", *tuning]
    if not find_spec("ziglang"):
        raise OSError("there is no compiler in this environment")
    cpu = "baseline" if level == PLAIN else level
    command = [sys.executable, "-P", "-m", "ziglang", "cc", "-s", f"-mcpu={cpu}"]
    if platform.libc_ver()[0] == "glibc" and (_IS_X86 or platform.machine() == "aarch64"):
        # With Zig's own headers the library suits any glibc. Zig's runtime library takes seconds
        # to compile, and would take the place of glibc's quicker memcpy.
        command += ["-target", "native-linux-gnu.2.17", "--rtlib=none"]
    return command


if __name__ == "__main__":
    if not all((BUILT / _name(level)).exists() for level in LEVELS):
        build_all()
