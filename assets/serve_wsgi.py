"""Serves a WSGI app that brings no server of its own. The argument is the file that defines `application`."""

import os
import runpy
import sys
from socketserver import ThreadingMixIn
from wsgiref.simple_server import WSGIServer, make_server


class Server(ThreadingMixIn, WSGIServer):
    daemon_threads = True
    request_queue_size = 1024


entry = os.path.abspath(sys.argv[1])
sys.path[0:1] = [os.path.dirname(entry), os.getcwd(), os.path.abspath("libs")]
application = runpy.run_path(entry, run_name="wsgi")["application"]
make_server(os.environ["HOST"], int(os.environ["PORT"]), application, Server).serve_forever()
