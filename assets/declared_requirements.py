"""Writes what pyproject.toml or setup.py depends on to the file named, without building or installing the app."""

import os
import runpy
import sys
from unittest import mock


def from_pyproject():
    try:
        import tomllib
    except ImportError:
        sys.exit("Reading pyproject.toml takes Python 3.11 or later. Add a requirements.txt.")
    with open("pyproject.toml", "rb") as file:
        project = tomllib.load(file)
    if "project" not in project and "dependencies" in project.get("tool", {}).get("poetry", {}):
        sys.exit("Poetry's own dependency table is not read. Export it to a requirements.txt.")
    return project.get("project", {}).get("dependencies", [])


def from_setup():
    setuptools = mock.MagicMock()
    sys.modules.update({"setuptools": setuptools, "distutils": setuptools, "distutils.core": setuptools})
    sys.path.insert(0, os.getcwd())
    runpy.run_path("setup.py", run_name="__main__")
    wanted = setuptools.setup.call_args[1].get("install_requires", []) if setuptools.setup.called else []
    return [wanted] if isinstance(wanted, str) else wanted


requirements = from_pyproject() if os.path.exists("pyproject.toml") else []
if not requirements and os.path.exists("setup.py"):
    requirements = from_setup()
with open(sys.argv[1], "w", encoding="utf-8") as output:
    output.write("\n".join(requirements))
