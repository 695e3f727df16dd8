"""The web application, and its guards. It holds private photos and writes files.

Every address starts with a secret token. Images are asked for by number, never by a path.
"""

import logging
import secrets
import threading
from typing import Any

from flask import Flask, Response, abort, g, request
from waitress import create_server
from werkzeug.exceptions import HTTPException

from imgcluster.errors import InputError
from imgcluster.reading.names import printable
from imgcluster.review.routes import routes
from imgcluster.review.session import OldResultError, Session

HOST = "127.0.0.1"
MOST_REQUEST_BYTES = 8 * 2**20
_THREADS = 12  # A browser opens six connections, and a second tab must still be served.
_HEADERS = {  # The page loads nothing from elsewhere, and no other page may frame or embed it.
    "Content-Security-Policy": "default-src 'self' 'unsafe-inline' 'unsafe-eval' data: blob:; "
    "frame-ancestors 'none'; base-uri 'none'; form-action 'none'",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-store",
}


def start(session: Session, port: int) -> str:
    """Serve on a thread of its own for as long as the program runs, and return the address."""
    token, hosts = secrets.token_urlsafe(24), set[str]()
    application = _application(session, token, hosts)
    logging.getLogger("waitress.queue").setLevel(logging.ERROR)
    try:
        server = create_server(
            application,
            host=HOST,
            port=port,
            threads=_THREADS,
            max_request_body_size=MOST_REQUEST_BYTES,
        )
    except OSError as error:
        raise InputError(
            f"Cannot listen on port {port}: {error.strerror}. Give another --port, or none."
        ) from error
    hosts |= {f"{name}:{server.effective_port}" for name in (HOST, "localhost")}
    threading.Thread(target=server.run, daemon=True).start()
    return f"http://{HOST}:{server.effective_port}/{token}/"


def _application(session: Session, token: str, hosts: set[str]) -> Flask:
    application = Flask(__name__, static_folder=None)
    application.register_blueprint(routes, url_prefix=f"/{token}")

    @application.before_request
    def guard() -> None:
        host, given = request.headers.get("Host"), request.path.split("/")[1]
        own_origin = request.headers.get("Origin", f"http://{host}") == f"http://{host}"
        has_token = secrets.compare_digest(given.encode(errors="replace"), token.encode())
        if not (host in hosts and own_origin and has_token):
            abort(403, "Open the whole address that imgcluster review printed.")
        g.session = session

    @application.after_request
    def harden(response: Response) -> Response:
        response.headers.update(_HEADERS)
        return response

    @application.errorhandler(HTTPException)
    def refused(error: HTTPException) -> Any:
        return {"error": error.description}, error.code

    @application.errorhandler(InputError)
    def unusable(error: InputError) -> Any:
        return {"error": printable(str(error)), "final": isinstance(error, OldResultError)}, 409

    @application.errorhandler(OSError)
    def failed(error: OSError) -> Any:
        return {"error": printable(f"{error.strerror or error}: {error.filename}.")}, 507

    return application
