"""Runs an app's script as `python app.py` would, with a production server at $HOST:$PORT.

gunicorn calls `load` or `load_file`. As a program, this takes the module of a script that starts a real server itself,
and then the directory to import it from.
"""

import importlib.util
import os
import runpy
import sys

from .hooks import after_import


class Ready(BaseException):
    """Ends the script at the point where it would start a development server."""


def load(module, name=None):
    """The WSGI app that a script serves, once it has done all that it does before that."""
    apps = []

    def take(app):
        apps.append(app)
        raise Ready

    def make_server(make, host, port, app, *arguments, **options):
        # A library may start a second server, such as one for metrics.
        is_scripts_own = sys._getframe(2).f_globals.get("__name__") == "__main__"
        return take(app) if is_scripts_own else make(host, port, app, *arguments, **options)

    replace("flask", "Flask.run", lambda _, app, *a, **k: take(app))
    replace("flask_socketio", "SocketIO.run", lambda _, socketio, app, *a, **k: take(app))
    replace("dash", "Dash.run", lambda _, app, *a, **k: take(app.server))
    replace("dash", "Dash.run_server", lambda _, app, *a, **k: take(app.server))
    replace("bottle", "run", lambda _, app=None, *a, **k: take(app or sys.modules["bottle"].default_app()))
    replace("waitress", "serve", lambda _, app, *a, **k: take(app))
    replace("wsgiref.simple_server", "make_server", make_server)
    try:
        run_as_main(module)
    except Ready:
        pass
    except SystemExit:
        # A script with several commands prints its usage.
        if not hasattr(sys.modules["__main__"], name or ""):
            raise
    if apps:
        return apps[0]
    app = getattr(sys.modules["__main__"], name or "", None)
    if app is None:
        raise RuntimeError(module + " ended without starting a server. Name the command in a Procfile.")
    return app.server if type(app).__name__ == "Dash" else app


def load_file(path):
    """The `application` of a file that is no module, as OpenShift v2 has it."""
    sys.path[0:0] = [os.path.dirname(os.path.abspath(path)), os.getcwd(), os.path.abspath("libs")]
    return runpy.run_path(path, run_name="wsgi")["application"]


def main(module, directory="."):
    address = {"host": os.environ["HOST"], "port": int(os.environ["PORT"])}

    def without(options, *names):
        return {name: value for name, value in options.items() if name not in names}

    def uvicorn_run(run, app, **options):
        run(app, **{**without(options, "uds", "fd", "debug"), **address, "reload": False})

    def uvicorn_config(initialize, config, app, *_, **options):
        initialize(config, app, **{**options, **address})

    def waitress_serve(serve, app, **options):
        proxy = {"trusted_proxy": "127.0.0.1", "trusted_proxy_headers": "x-forwarded-for x-forwarded-proto"}
        given = without(options, "listen", "unix_socket", "sockets")
        serve(app, **{**({} if "trusted_proxy" in given else proxy), **given, **address})

    def socketio_run(run, socketio, app, *_, **options):
        run(socketio, app, **{**options, **address, "debug": False, "use_reloader": False})

    replace("uvicorn", "run", uvicorn_run)
    replace("uvicorn", "Config.__init__", uvicorn_config)
    replace("waitress", "serve", waitress_serve)
    replace("flask_socketio", "SocketIO.run", socketio_run)
    replace("quart", "Quart.run", lambda _, app, *a, **k: importlib.import_module("uvicorn").run(app))
    sys.path.insert(0, os.path.abspath(directory))
    run_as_main(module)


def replace(module_name, path, replacement):
    """Once a library is imported, has `replacement` called in place of its function, with that function first."""

    def adapt(module):
        owner, _, name = path.rpartition(".")
        holder = getattr(module, owner) if owner else module
        original = getattr(holder, name, None)
        if original is not None:
            setattr(holder, name, lambda *arguments, **options: replacement(original, *arguments, **options))

    after_import(module_name, adapt)


def run_as_main(name):
    """runpy would take the module out of sys.modules at the end, and the app goes on using it."""
    spec = importlib.util.find_spec(name)
    module = importlib.util.module_from_spec(spec)
    module.__name__ = "__main__"
    # This module may be the present __main__, whose functions are still needed.
    sys.modules["gearshift_runtime.launcher"] = sys.modules["__main__"]
    sys.modules["__main__"] = module
    sys.argv = [spec.origin]
    exec(spec.loader.get_code(name), module.__dict__)


if __name__ == "__main__":
    main(*sys.argv[1:])
