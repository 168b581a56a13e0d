"""Describes the setup.cfg and setup.py of the current directory, without building or installing the project.

The arguments are the file to write the JSON to, and the names of the files to read.
"""

import configparser
import json
import os
import runpy
import sys


def main(path, *names):
    readers = {"setup.cfg": from_setup_cfg, "setup.py": from_setup_py}
    found = [readers[name]() for name in names]
    with open(path, "w", encoding="utf-8") as output:
        json.dump(found, output)


def from_setup_cfg():
    config = configparser.ConfigParser(interpolation=None, strict=False)
    try:
        config.read("setup.cfg", encoding="utf-8-sig")
    except (configparser.Error, UnicodeError) as error:
        sys.exit(f"setup.cfg: {error}")

    def get(section, key):
        return config.get(section, key, fallback="").strip()

    listed = get("options", "install_requires")
    files = listed[len("file:") :].split(",") if listed.startswith("file:") else []
    groups = config["options.entry_points"] if config.has_section("options.entry_points") else {}
    return {
        "name": get("metadata", "name"),
        "version": get("metadata", "version"),
        "requirements": [f"-r {file.strip()}" for file in files] or lines(listed),
        "roots": package_roots(pairs(get("options", "package_dir"))) or lines(get("options.packages.find", "where")),
        "entry_points": {group: pairs(entries) for group, entries in groups.items()},
    }


def from_setup_py():
    from unittest import mock  # Slow to import, and most projects have no setup.py.

    setuptools = mock.MagicMock()
    for name in ("setuptools", "setuptools.command", "setuptools.extension", "distutils", "distutils.core"):
        sys.modules[name] = setuptools
    sys.path.insert(0, os.getcwd())
    try:
        runpy.run_path("setup.py", run_name="__main__")
    except ImportError:
        # It needs more than a stand-in for setuptools.
        return {"needs_build": True}
    given = setuptools.setup.call_args[1] if setuptools.setup.called else {}

    def get(key, kind):
        return given[key] if isinstance(given.get(key), kind) else None

    return {
        "name": get("name", str),
        "version": get("version", str),
        "requirements": lines(get("install_requires", (str, list, tuple)) or []),
        "needs_build": bool(given.get("ext_modules")),
        "roots": package_roots(get("package_dir", dict) or {}),
        "entry_points": {group: pairs(entries) for group, entries in (get("entry_points", dict) or {}).items()},
    }


def package_roots(package_dir):
    """The directories to import from, given setuptools' map of packages to directories."""
    return [path if name == "" else os.path.dirname(path) or "." for name, path in package_dir.items()]


def lines(value):
    return [line.strip() for line in (value.splitlines() if isinstance(value, str) else value) if line.strip()]


def pairs(value):
    return {key.strip(): target.strip() for key, _, target in (line.partition("=") for line in lines(value))}


main(*sys.argv[1:])
