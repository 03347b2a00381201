"""Compiles the C kernels, where there is a compiler. Without it, NumPy does the same work."""

import os
import shlex
import subprocess
import sysconfig
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

SOURCES = ["sdr_comac/phy/kernels.c", "sdr_comac/phy/overlap_save.c"]
FLAGS = ["-O3", "-fno-math-errno", "-fno-trapping-math", "-shared", "-fPIC"]
"""Loops with a square root or a choice vectorise only if they need not report errors."""
LIBRARY = "sdr_comac/phy/liboverlap_save.so"


class KernelHook(BuildHookInterface):
    """Set CC=false for a wheel that is pure Python."""

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        # A running process may have the old library mapped, so it is replaced, never overwritten.
        draft = Path(self.root, f"{LIBRARY}.{os.getpid()}")
        compiler = shlex.split(os.environ.get("CC", "cc"))
        command = [*compiler, *FLAGS, "-o", str(draft), *SOURCES, "-lm"]
        try:
            subprocess.run(command, cwd=self.root, check=True, capture_output=True)
        except (OSError, subprocess.CalledProcessError):
            self.app.display_warning("the C kernels did not compile, so NumPy will do their work")
            return
        draft.replace(Path(self.root, LIBRARY))
        platform = sysconfig.get_platform().replace("-", "_").replace(".", "_")
        build_data["artifacts"].append(f"/{LIBRARY}")
        build_data.update(pure_python=False, tag=f"py3-none-{platform}")
