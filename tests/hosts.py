"""A server on loopback that stands in for the hub, and for the host of dlib's files."""

import hashlib
import os
import threading
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from imgcluster.networks.places import VARIABLE


class _Handler(BaseHTTPRequestHandler):
    def do_HEAD(self):
        host = self.server
        host.requests.append((self.command, self.path))
        body = host.files.get(self.path)
        if host.fault == "down" or body is None:
            self.send_error(503 if host.fault == "down" else 404)
            return b""
        start = int(self.headers.get("Range", "bytes=0-")[6:].partition("-")[0])
        self.send_response(206 if start else 200)
        self.send_header("Content-Length", str(len(body) - start))
        self.send_header("ETag", f'"{hashlib.sha256(body).hexdigest()}"')
        self.send_header("X-Repo-Commit", self.path.split("/")[-2])
        self.end_headers()
        return body[start:]

    def do_GET(self):
        body, host = self.do_HEAD(), self.server
        if host.together:
            with suppress(threading.BrokenBarrierError):
                host.together.wait(3)
        if host.fault == "cut off":
            body = b"" if "Range" in self.headers else body[: len(body) // 2]
        elif host.fault == "altered":
            body = body[:-99] + bytes(99)
        self.wfile.write(body)

    def log_message(self, *arguments):
        pass


@contextmanager
def serving():
    """Fill its `files` by path. Set its `fault`, or a barrier that holds downloads `together`."""
    with ThreadingHTTPServer(("127.0.0.1", 0), _Handler) as host:
        host.files, host.requests, host.fault, host.together = {}, [], None, None
        host.address = f"http://127.0.0.1:{host.server_port}"
        threading.Thread(target=host.serve_forever, args=(0.01,), daemon=True).start()
        yield host
        host.shutdown()


def new_machine(home, host):
    """The environment of a user who has no weights yet, and whose hub is `host`."""
    kept = {k: v for k, v in os.environ.items() if not k.startswith(("HF_", VARIABLE))}
    own = {"XDG_CACHE_HOME": str(home), "HF_ENDPOINT": host.address, "NO_PROXY": "127.0.0.1"}
    return kept | own | {"no_proxy": "127.0.0.1"}


def without(*modules):
    """Python code after which these modules count as not installed."""
    return f"import sys; sys.modules.update(dict.fromkeys({modules!r}))\n"


MAIN = "from imgcluster.cli.main import main; main()"
