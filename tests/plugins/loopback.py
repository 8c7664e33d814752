"""An HTTP server on this machine, with outages to order."""

import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


class LoopbackServer(ThreadingHTTPServer):
    """``before`` and ``after`` take (method, path) and may return a status, in place of the answer.

    With ``before`` the request is never acted on. With ``after`` it is, and only its answer is lost.
    """

    def __init__(self, handler):
        super().__init__(("127.0.0.1", 0), handler)
        self.url, self.calls = f"http://127.0.0.1:{self.server_port}", []
        self.before = self.after = lambda method, path: None
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def stop(self):
        self.shutdown()
        self.server_close()


def outage(status, method, part="", times=1, skip=0):
    """Return a hook that fails so many matching requests, after letting ``skip`` of them through."""
    seen = []

    def hook(own_method, path):
        if own_method == method and part in path:
            seen.append(path)
            return status if skip < len(seen) <= skip + times else None

    return hook


class JsonHandler(BaseHTTPRequestHandler):
    def log_message(self, *_):
        pass

    def respond(self):
        server, path = self.server, self.path.split("?")[0]
        request = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        server.calls.append((self.command, path))
        status, body = server.before(self.command, path), {}
        if status is None:
            status, body = self.answer(path.strip("/").split("/"), request)
            status, body = (lost, {}) if (lost := server.after(self.command, path)) else (status, body)
        self.send_response(status)
        self.send_header("Content-Type", "application/json")
        self.end_headers()
        self.wfile.write((body if isinstance(body, str) else json.dumps(body)).encode())

    do_GET = do_POST = do_PUT = do_DELETE = respond
