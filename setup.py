"""Installs the four top-level folders as freshcdn._policies and so on. The rest is in pyproject.toml.

Under freshcdn they cannot be shadowed by a user's policies.py or proxy.py, nor shadow those. The symbolic
links of the same names are for editors and checkers: the build ignores them, as a zip may lack them.
"""

from setuptools import find_packages, setup

HOMES = {"freshcdn": "freshcdn"} | {
    f"freshcdn._{folder}": folder for folder in ("policies", "origin", "proxy", "loadgen")
}

setup(
    package_dir=HOMES,
    packages=[
        ".".join(filter(None, (package, inner)))
        for package, folder in HOMES.items()
        for inner in ("", *find_packages(folder, exclude=["_*"]))
    ],
)
