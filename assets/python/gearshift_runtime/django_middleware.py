"""The middleware that django_settings adds."""

import os
import warnings

from django.conf import settings
from django.core.exceptions import MiddlewareNotUsed, SuspiciousFileOperation
from django.http import Http404
from django.http.request import split_domain_port, validate_host
from django.utils.deprecation import MiddlewareMixin
from django.views.static import serve

from .django_settings import local_prefix, replaced
from .hooks import GIVEN, use_client_address

MOST_HOSTS = 1000

# Under ASGI, Django says this of every file that it sends.
warnings.filterwarnings("ignore", "StreamingHttpResponse must consume synchronous iterators")


class BehindRouter(MiddlewareMixin):
    def process_request(self, request):
        use_client_address(request.META)
        if "ALLOWED_HOSTS" not in replaced:
            return
        # The router passes on requests only for the app's domains, and one may be added while the app runs.
        # "*" would not do: Channels checks the origins of WebSockets against this list.
        domain, _ = split_domain_port(request.META.get("HTTP_HOST", ""))
        allowed = settings.ALLOWED_HOSTS
        if domain and not domain.startswith(".") and not validate_host(domain, allowed):
            allowed[MOST_HOSTS - 1 :] = [domain]


class ServeFiles(MiddlewareMixin):
    """Serves what the project served only with DEBUG on: its uploads, and its static files if WhiteNoise does not."""

    def __init__(self, get_response):
        super().__init__(get_response)
        self.roots = {}
        if not any(name.lower().startswith(("whitenoise.", "servestatic.")) for name in settings.MIDDLEWARE):
            self.roots[local_prefix(settings.STATIC_URL)] = settings.STATIC_ROOT
        if serves_media():
            self.roots[local_prefix(settings.MEDIA_URL)] = settings.MEDIA_ROOT
        self.roots = {prefix: root for prefix, root in self.roots.items() if prefix and root}
        if not self.roots:
            raise MiddlewareNotUsed

    def process_response(self, request, response):
        # A view of the project's that answers 404 may be guarding the file.
        if response.status_code != 404 or request.resolver_match or request.method not in ("GET", "HEAD"):
            return response
        for prefix, root in self.roots.items():
            if request.path_info.startswith(prefix):
                try:
                    return without_scripts(serve(request, request.path_info[len(prefix) :], str(root)), root)
                except (Http404, SuspiciousFileOperation, ValueError):
                    pass
        return response


def serves_media():
    """An upload folder that holds the project's code would publish that."""
    repo = os.path.realpath(GIVEN["GEAR_REPO_DIR"]) + os.sep
    holds_code = repo.startswith(os.path.realpath(str(settings.MEDIA_ROOT)).rstrip(os.sep) + os.sep) or os.path.exists(
        os.path.join(str(settings.MEDIA_ROOT), "manage.py")
    )
    return GIVEN.get("GEAR_DJANGO_SERVE_MEDIA") == "1" and not holds_code


def without_scripts(response, root):
    """An uploaded page or SVG image must not run scripts as the site."""
    if root == settings.MEDIA_ROOT and response.get("Content-Type") != "application/pdf":
        response["Content-Security-Policy"] = "sandbox allow-same-origin"
    return response
