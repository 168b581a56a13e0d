"""Runs at each start of the deployment's Python. It imports nothing slow, and acts only once a library is imported."""

import os
import sys

# The variables as they were before the app could add those of a .env file.
GIVEN = dict(os.environ)


class AfterImport:
    """A finder that finds nothing itself, and calls a function once another finder's module has run."""

    def __init__(self):
        self.waiting = {}

    def find_spec(self, name, path, target=None):
        if name not in self.waiting:
            return None
        others = (finder for finder in sys.meta_path if finder is not self and hasattr(finder, "find_spec"))
        # Tracing libraries have finders like this one, which ask all the others in turn.
        adapters = self.waiting.pop(name)
        try:
            spec = next(filter(None, (finder.find_spec(name, path, target) for finder in others)), None)
        finally:
            self.waiting[name] = adapters
        if spec is not None and hasattr(spec.loader, "exec_module"):
            run = spec.loader.exec_module

            def exec_module(module):
                run(module)
                for adapt in self.waiting.pop(module.__name__, []):
                    adapt(module)

            spec.loader.exec_module = exec_module
        return spec


finder = AfterImport()
sys.meta_path.insert(0, finder)


def after_import(name, adapt):
    if name in sys.modules:
        adapt(sys.modules[name])
    else:
        finder.waiting.setdefault(name, []).append(adapt)


def use_client_address(environ):
    """The router connects from a loopback address, and replaces any X-Real-IP that a client sends."""
    if environ.get("REMOTE_ADDR", "").startswith("127.") and environ.get("HTTP_X_REAL_IP"):
        environ["REMOTE_ADDR"] = environ["HTTP_X_REAL_IP"]


def tell_client_address(wsgi):
    """gunicorn takes the scheme from a proxy, and has no setting to take the client's address too."""
    create = wsgi.create

    def create_for_client(*arguments, **options):
        response, environ = create(*arguments, **options)
        use_client_address(environ)
        return response, environ

    wsgi.create = create_for_client


def prepare_gunicorn(config):
    # The two instances of a deploy would take the socket's one path from each other.
    if hasattr(config, "ControlSocketDisable"):
        config.ControlSocketDisable.default = True
    if GIVEN.get("GEAR_FLASK_DOTENV") == "1":
        try:
            from dotenv import load_dotenv
        except ImportError:
            return
        # As under "flask run", a variable that is set already wins, and then .env.
        for name in (".env", ".flaskenv"):
            load_dotenv(name, encoding="utf-8-sig")


def prepare_django(conf):
    if GIVEN.get("GEAR_DJANGO_DEFAULTS") != "1":
        return
    load = conf.Settings.__init__

    def load_for_production(settings, *arguments, **options):
        from . import django_settings

        load(settings, *arguments, **options)
        django_settings.complete(settings)

    conf.Settings.__init__ = load_for_production


after_import("gunicorn.config", prepare_gunicorn)
after_import("gunicorn.http.wsgi", tell_client_address)
after_import("django.conf", prepare_django)
