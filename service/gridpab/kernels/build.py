"""Compiles the kernels. The package's build runs this too, so it needs the standard library alone.

The compiler is Zig's, which pip brings for any platform, unless GRIDPAB_CC names another.
"""

import os
import platform
import shlex
import subprocess
import sys
import sysconfig
from functools import cache
from hashlib import blake2b
from pathlib import Path
from tempfile import TemporaryDirectory

FOLDER = Path(__file__).parent
PLAIN = "plain"
_IS_X86 = sysconfig.get_platform().endswith(("x86_64", "amd64", "universal2")) and (
    platform.machine().lower() in ("x86_64", "amd64")
)
# An installation may move to another processor, so it has a library for each, the quickest first.
LEVELS = ("x86_64_v4", "x86_64_v3", PLAIN) if _IS_X86 else (PLAIN,)
_FLAGS = ("-std=gnu11", "-O3", "-shared", "-fvisibility=hidden", "-fno-math-errno")
_SUFFIX = ".dll" if sys.platform == "win32" else ".so"


@cache
def sources() -> dict[str, str]:
    return {path.name: path.read_text("utf-8") for path in sorted(FOLDER.glob("*.[ch]"))}


def path_of(level: str) -> Path:
    """The name follows the sources, so that a library of older ones is never loaded."""
    text = repr((sources(), _FLAGS))
    return (
        FOLDER / "built" / f"{level}-{blake2b(text.encode(), digest_size=8).hexdigest()}{_SUFFIX}"
    )


def build(level: str) -> Path:
    """Raises an OSError, with the compiler's words, if the library cannot be made."""
    if (path := path_of(level)).exists():
        return path
    path.parent.mkdir(exist_ok=True)
    with TemporaryDirectory(dir=path.parent) as scratch:
        made, units = Path(scratch, path.name), sorted(FOLDER.glob("*.c"))
        command = [*_compiler(level), *_FLAGS, *map(str, units), "-o", str(made)]
        run = subprocess.run(command, capture_output=True, text=True, errors="replace", check=False)
        if run.returncode:
            raise OSError(run.stderr.strip() or f"{command[0]} ended with status {run.returncode}")
        # Several processes may build at once, and none may load half a file.
        made.replace(path)
    for older in set(path.parent.glob(f"{level}-*")) - {path}:
        older.unlink(missing_ok=True)
    return path


def _compiler(level: str) -> list[str]:
    if named := os.environ.get("GRIDPAB_CC"):
        tuning = [] if level == PLAIN else [f"-march={level.replace('_', '-')}"]
        return [*shlex.split(named), "-fPIC", *tuning]
    cpu = "baseline" if level == PLAIN else level
    return [sys.executable, "-m", "ziglang", "cc", "-s", "-Wno-psabi", f"-mcpu={cpu}"]
