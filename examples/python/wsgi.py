import platform


def application(environ, start_response):
    start_response("200 OK", [("Content-Type", "text/plain")])
    return [f"Hello from Python {platform.python_version()}\n".encode()]
