"""Compiles the simulator, and installs the four top-level folders as freshcdn._policies and so on.

Under freshcdn they cannot be shadowed by a user's policies.py or proxy.py, nor shadow those. The symbolic
links of the same names are for editors and checkers: the build ignores them, as a zip may lack them.
"""

import sys
from pathlib import Path

from setuptools import Extension, find_packages, setup
from setuptools.command.build_ext import build_ext

sys.path.insert(0, str(Path(__file__).parent))

from compiling.extension import extension_source
from compiling.sources import find_modules

HOMES = {"freshcdn": "freshcdn"} | {
    f"freshcdn._{folder}": folder for folder in ("policies", "origin", "proxy", "loadgen")
}
# Fused multiply-adds would round otherwise than Python does, and change the simulated counts.
FLAGS = ["-O2", "-ftree-vectorize", "-g0", "-ffp-contract=off", "-fno-math-errno"]
if sys.platform == "linux":  # so that GCC unrolls the scan of a leaf of updates
    FLAGS += ["-fpeel-loops", "--param=max-completely-peeled-insns=800"]


class Compile(build_ext):
    def build_extension(self, extension: Extension) -> None:
        from Cython.Build import cythonize

        source, text = Path(self.build_temp, "_compiled.pyx"), extension_source(find_modules(HOMES))
        if not source.exists() or source.read_text(encoding="utf-8") != text:
            source.parent.mkdir(parents=True, exist_ok=True)
            source.write_text(text, encoding="utf-8")
        extension.sources = cythonize([Extension(extension.name, [str(source)])], quiet=True)[0].sources
        super().build_extension(extension)


setup(
    package_dir=HOMES,
    packages=[
        ".".join(filter(None, (package, inner)))
        for package, folder in HOMES.items()
        for inner in ("", *find_packages(folder, exclude=["_*"]))
    ],
    # Optional: without a C compiler the same modules run as Python.
    ext_modules=[
        Extension("freshcdn.core._compiled", [], libraries=["m"], extra_compile_args=FLAGS, optional=True)
    ],
    cmdclass={"build_ext": Compile},
)
