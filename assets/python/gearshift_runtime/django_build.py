"""Collects a Django project's static files, and writes what its settings say to django.json, in one start of Python.

It runs beside manage.py. The argument is "collect", or "inspect" to leave the files alone.
"""

import json
import os
import runpy
import sys

from django.core import management


def main(mode):
    # manage.py may load variables or extend the import path, so it runs up to its call of Django.
    management.execute_from_command_line = lambda argv=None: build(mode)
    sys.argv = ["manage.py", "collectstatic", "--noinput"]
    sys.path.insert(0, os.getcwd())
    runpy.run_path("manage.py", run_name="__main__")


def build(mode):
    import django
    from django.conf import settings

    django.setup()
    from .django_settings import local_prefix, replaced

    has_static = "collectstatic" in management.get_commands() and bool(settings.STATIC_URL and settings.STATIC_ROOT)
    is_local = has_static and has_local_storage()
    if is_local and mode == "collect":
        management.call_command("collectstatic", interactive=False, verbosity=0)
    databases = [each for each in settings.DATABASES.values() if "sqlite" in each.get("ENGINE", "")]
    facts = {
        "replaced": replaced,
        "static_url": local_prefix(settings.STATIC_URL) if is_local else None,
        "static_root": in_repository(settings.STATIC_ROOT) if is_local else None,
        "remote_static": has_static and not is_local,
        "databases": list(filter(None, (in_repository(each["NAME"]) for each in databases if is_file(each["NAME"])))),
        "media_root": in_repository(settings.MEDIA_ROOT),
    }
    with open(os.path.join(os.path.dirname(__file__), "django.json"), "w", encoding="utf-8") as file:
        json.dump(facts, file)


def has_local_storage():
    from django.contrib.staticfiles.storage import staticfiles_storage
    from django.core.files.storage import FileSystemStorage

    return isinstance(staticfiles_storage, FileSystemStorage)


def is_file(name):
    return bool(name) and not str(name).startswith((":memory:", "file:"))


def in_repository(path):
    inner = os.path.relpath(os.path.realpath(str(path)), os.path.realpath(os.environ["GEAR_REPO_DIR"])) if path else "."
    return None if inner.split(os.sep)[0] in (".", "..") else inner


main(sys.argv[1])
