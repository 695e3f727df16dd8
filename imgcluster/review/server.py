"""The web application, and its guards. It holds private photos and writes files.

Every address starts with a secret token. Images are asked for by number, never by a path.
"""

import hashlib
import json
import logging
import secrets
import threading
import unicodedata
from typing import Any

from flask import Blueprint, Flask, Response, abort, g, request
from waitress import create_server
from werkzeug.exceptions import HTTPException

from imgcluster.errors import InputError
from imgcluster.names.known import NOWHERE, NOWHERE_WORDS
from imgcluster.names.known_table import Denials
from imgcluster.reading.names import printable
from imgcluster.review.session import Session
from imgcluster.review.view import View

HOST = "127.0.0.1"
MOST_REQUEST_BYTES = 8 * 2**20
_LONGEST_NAME = 200
_STATE_MARK = "<!--state-->"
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
            application, host=HOST, port=port, max_request_body_size=MOST_REQUEST_BYTES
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
    application.register_blueprint(_routes, url_prefix=f"/{token}")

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
        return {"error": printable(str(error))}, 409

    @application.errorhandler(OSError)
    def failed(error: OSError) -> Any:
        return {"error": printable(f"{error.strerror or error}: {error.filename}.")}, 507

    return application


_routes = Blueprint("review", __name__)


def _state(view: View) -> dict[str, Any]:
    """With a version, so that a page can tell whether anything has changed."""
    view.table.refresh()
    known, stale = view.table.known, g.session.is_stale(view)
    facts = ascii(
        (known.names, known.denied, known.unmatched, view.level, stale, view.table.notice)
    )
    version = hashlib.sha256(facts.encode() + known.name_ids.tobytes()).hexdigest()
    if request.args.get("since") == version:
        return {"version": version}
    return view.state() | {"version": version, "stale": stale, "notice": view.table.notice}


def _sent(key: str, kind: type) -> Any:
    body = request.get_json()
    if not isinstance(body, dict) or type(body.get(key)) is not kind:
        abort(400, f"The request needs {key}.")
    return body[key]


@_routes.get("/")
def page() -> str:
    with g.session.lock:
        view = g.session.current()
        state = json.dumps(_state(view)).replace("<", "\\u003c")
    script = f'<script type="application/json" id="state">{state}</script>'
    return str(view.page.replace(_STATE_MARK, script, 1))


@_routes.get("/<view>/state")
def state(view: str) -> dict[str, Any]:
    with g.session.lock:
        return _state(g.session.view(view))


@_routes.get("/<view>/previews/<int:number>.js")
def previews(view: str, number: int) -> Response:
    return Response(g.session.view(view).previews(number), mimetype="text/javascript")


@_routes.get("/<view>/images/<int:number>")
def original(view: str, number: int) -> Response:
    data, kind = g.session.view(view).original(number)
    return Response(data, mimetype=kind)


@_routes.post("/<view>/level")
def level(view: str) -> dict[str, Any]:
    shown, chosen = g.session.view(view), _sent("level", int)
    if not 0 <= chosen < len(shown.result.levels):
        abort(400, "There is no such level.")
    with g.session.lock:
        shown.level = chosen
        return _state(shown)


@_routes.post("/<view>/names")
def names(view: str) -> dict[str, Any]:
    """`changes` is a list of a name and its images. An empty name clears."""
    shown, given = g.session.view(view), dict[int, str]()
    for change in _sent("changes", list):
        match change:
            case [str(name), list(numbers)]:
                given |= dict.fromkeys(map(shown.image_of, numbers), _checked(name))
            case _:
                abort(400, "Each change is a name and a list of images.")
    with g.session.lock:
        rejected = shown.table.known.name_ids == NOWHERE
        rejected[list(given)] = [name in NOWHERE_WORDS for name in given.values()]
        if rejected.all():
            abort(400, "At least one image must stay in a group.")
        return _edited(shown, given, {})


@_routes.post("/<view>/denials")
def denials(view: str) -> dict[str, Any]:
    """Each of `changes` is a name, images, and true if they lack it or false to take that back."""
    shown, said = g.session.view(view), Denials()
    for change in _sent("changes", list):
        match change:
            case [str(name), list(numbers), bool(holds)] if _checked(name) not in (
                "",
                *NOWHERE_WORDS,
            ):
                said |= {(shown.image_of(number), _checked(name)): holds for number in numbers}
            case _:
                abort(400, "Each change is a name, a list of images, and true or false.")
    with g.session.lock:
        return _edited(shown, {}, said)


def _edited(view: View, names: dict[int, str], denials: Denials) -> dict[str, Any]:
    """The caller holds the session's lock."""
    if g.session.finished.is_set():
        abort(410, "The review has ended.")
    view.table.edit(names, denials)
    return _state(view)


def _checked(name: str) -> str:
    name = unicodedata.normalize("NFC", name).strip()
    if len(name) > _LONGEST_NAME or any(unicodedata.category(x) in ("Cc", "Cs") for x in name):
        abort(400, f"A name is one line of at most {_LONGEST_NAME} characters.")
    return NOWHERE_WORDS[0] if name in NOWHERE_WORDS else name


@_routes.post("/<view>/question")
def question(view: str) -> dict[str, Any]:
    with g.session.lock:
        return dict(g.session.view(view).question(_sent("skipped", list)))


@_routes.post("/<view>/parts")
def parts(view: str) -> dict[str, Any]:
    return {"parts": g.session.view(view).parts(_sent("images", list))}


@_routes.post("/<view>/export")
def export(view: str) -> dict[str, Any]:
    return dict(g.session.export())


@_routes.post("/<view>/finish")
def finish(view: str) -> Response:
    response = Response("{}", mimetype="application/json")
    response.call_on_close(g.session.finished.set)
    return response
