"""Replaces the settings that a Django project has left at their development values."""

import os
from urllib.parse import urlparse

from .hooks import GIVEN

REPO = os.path.realpath(GIVEN["GEAR_REPO_DIR"])
DATA = os.path.realpath(GIVEN["GEAR_DATA_DIR"])
ROUTER = "gearshift_runtime.django_middleware.BehindRouter"
FILES = "gearshift_runtime.django_middleware.ServeFiles"
SECURITY = "django.middleware.security.SecurityMiddleware"
WHITENOISE = "whitenoise.middleware.WhiteNoiseMiddleware"

# The names of the settings that were replaced.
replaced = []


def complete(settings):
    def replace(name, value):
        setattr(settings, name, value)
        replaced.append(name)

    if settings.DEBUG and not asks_for_debug():
        replace("DEBUG", False)
    if needs_domains(settings.ALLOWED_HOSTS):
        replace("ALLOWED_HOSTS", [*settings.ALLOWED_HOSTS, *domains()])
    if not settings.SECRET_KEY or str(settings.SECRET_KEY).startswith("django-insecure-"):
        names = ("DJANGO_SECRET_KEY", "SECRET_KEY", "GEAR_DJANGO_SECRET_KEY")
        key = next(GIVEN[name] for name in names if GIVEN.get(name))
        if key != settings.SECRET_KEY:
            replace("SECRET_KEY", key)
    if settings.STATIC_URL and not is_usable_static_root(settings):
        replace("STATIC_ROOT", os.path.join(REPO, "collected-static"))
    if not settings.MEDIA_ROOT:
        settings.MEDIA_ROOT = os.path.join(DATA, "media")
    if not settings.SECURE_PROXY_SSL_HEADER:
        settings.SECURE_PROXY_SSL_HEADER = ("HTTP_X_FORWARDED_PROTO", "https")
    if not settings.DEBUG:
        settings.LOGGING = with_error_log(settings.LOGGING or {"version": 1, "disable_existing_loggers": False})
    if settings.MIDDLEWARE is not None:
        settings.MIDDLEWARE = with_middleware(settings)


def asks_for_debug():
    return any(
        name.split("_")[-1] == "DEBUG" and value.lower() in ("1", "true", "yes", "on") for name, value in GIVEN.items()
    )


def domains():
    return [domain.lstrip("*") for domain in GIVEN["GEAR_DJANGO_DOMAINS"].split(",")]


def needs_domains(allowed):
    """A list that allows one of the app's domains was written for this app, and so was one in a variable."""
    from django.utils.http import is_same_domain

    if any(name.endswith("ALLOWED_HOSTS") for name in GIVEN) and allowed:
        return False
    public = [pattern for pattern in allowed if pattern != ".localhost"]
    return not any(pattern == "*" or is_same_domain(domain, pattern) for pattern in public for domain in domains())


def is_usable_static_root(settings):
    """A directory such as /var/www/static was meant for another server, and Django refuses one of the sources."""
    if not settings.STATIC_ROOT:
        return False
    root = os.path.realpath(str(settings.STATIC_ROOT))
    sources = [entry[1] if isinstance(entry, (list, tuple)) else entry for entry in settings.STATICFILES_DIRS]
    is_source = root in [os.path.realpath(str(source)) for source in sources]
    return not is_source and root.startswith((REPO + os.sep, DATA + os.sep))


def with_error_log(logging):
    """Without DEBUG, Django only mails its errors. A project that has a handler for them keeps that."""
    loggers = logging.get("loggers", {})
    covering = [logging.get("root", {}), *(loggers.get(name, {}) for name in ("", "django", "django.request"))]
    if any(set(logger.get("handlers", [])) - {"mail_admins"} for logger in covering) or "version" not in logging:
        return logging
    added = {
        name: {**loggers.get(name, {}), "handlers": [*loggers.get(name, {}).get("handlers", []), "gearshift"]}
        for name in ("django.request", "django.security")
    }
    handler = {"class": "logging.StreamHandler", "level": "WARNING"}
    return {**logging, "handlers": {**logging.get("handlers", {}), "gearshift": handler}, "loggers": {**loggers, **added}}


def with_middleware(settings):
    from importlib.util import find_spec

    middleware = list(settings.MIDDLEWARE)
    serves_static = any(name.lower().startswith(("whitenoise.", "servestatic.")) for name in middleware)
    wants_whitenoise = not serves_static and local_prefix(settings.STATIC_URL) and find_spec("whitenoise")
    position = middleware.index(SECURITY) + 1 if SECURITY in middleware else 0
    middleware[position:position] = [WHITENOISE, FILES] if wants_whitenoise else [FILES]
    return [ROUTER, *middleware]


def local_prefix(url):
    """The path of STATIC_URL or MEDIA_URL, such as /static/. None if that is unset or on another host."""
    parts = urlparse(str(url or ""))
    return None if parts.netloc or not parts.path else "/" + parts.path.lstrip("/")
