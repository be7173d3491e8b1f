"""Compiles the kernels into the wheel, or beside their sources for an editable install."""

import runpy
from pathlib import Path
from tempfile import TemporaryDirectory

from hatchling.builders.hooks.plugin.interface import BuildHookInterface
from packaging.tags import platform_tags


class KernelsHook(BuildHookInterface):
    def initialize(self, version, build_data):
        build_all = runpy.run_path(f"{self.root}/service/gridpab/kernels/build.py")["build_all"]
        # ctypes loads the libraries, so they suit every version of Python.
        build_data.update(tag=f"py3-none-{next(iter(platform_tags()))}", pure_python=False)
        self._scratch = TemporaryDirectory()
        if version == "editable":
            build_all()
            return
        for path in build_all(Path(self._scratch.name)):
            build_data["force_include"][str(path)] = f"gridpab/kernels/built/{path.name}"

    def finalize(self, version, build_data, artifact_path):
        self._scratch.cleanup()
