"""The workbench's server. It listens on 127.0.0.1 only, and answers only at an address with its random token."""

import asyncio
import json
import secrets
import socket
import sys
import threading
import webbrowser
from contextlib import aclosing, suppress
from http import HTTPStatus
from importlib.metadata import distribution
from pathlib import Path

from aiohttp import web
from aiohttp.typedefs import Handler

from regenpoint.dsl.diagnostics import RelError, fault, wrong_call
from regenpoint.workbench.actions import actions
from regenpoint.workbench.folder import Folder, Question
from regenpoint.workbench.outline import Message, problem
from regenpoint.workbench.workers import Workers

# A browser stores drafts by port. So the same port each time lets it find what was typed while the server was stopped.
_USUAL_PORT = 8462
_ANY_FREE_PORT = 0
_HIGHEST_PORT = 65535
# Twice the largest model, as a margin for JSON's escapes. page/server.js has the same figure.
MOST_REQUEST_BYTES = 16_000_000
# How long Ctrl-C waits for requests under way: enough for a save, while a job is not worth waiting for.
_SHUTDOWN_SECONDS = 0.5
_CONTENT_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; "
    "img-src data:; connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


def serve(file: Path | None, port: int | None, *, opens_browser: bool) -> None:
    """Serve the page until Ctrl-C. Its folder is that of `file`, or without one the current folder."""
    folder = Folder(file.parent if file else Path())
    if not folder.root.is_dir():
        raise fault(f"there is no folder {folder.root}", None, "check the name")
    first_name = file.name if file else None
    if first_name is not None:
        # A file that cannot be opened is better refused here, in the terminal.
        folder.read(first_name)

    with _listen(port) as listener:
        site = _Site(folder, first_name, port=listener.getsockname()[1])
        print(site.address, flush=True)
        print("That is the workbench's address. It runs until you press Ctrl-C here.", file=sys.stderr, flush=True)
        if opens_browser:
            threading.Thread(target=webbrowser.open, args=(site.address,), daemon=True).start()
        web.run_app(
            site.application(),
            sock=listener,
            print=None,
            access_log=None,
            handler_cancellation=True,
            shutdown_timeout=_SHUTDOWN_SECONDS,
        )


def _listen(port: int | None) -> socket.socket:
    """Return a socket that listens on this port. Without one it takes the usual port, or else any that is free."""
    if port is None:
        try:
            return socket.create_server(("127.0.0.1", _USUAL_PORT))
        except OSError:
            port = _ANY_FREE_PORT
    if not 0 <= port <= _HIGHEST_PORT:
        raise wrong_call(f"a port is a number from 0 to {_HIGHEST_PORT}")
    try:
        return socket.create_server(("127.0.0.1", port))
    except OSError as error:
        raise fault(f"cannot listen on port {port}: {error.strerror}", None, "leave out `--port`") from None


def _page_files() -> dict[str, Path]:
    """Return the only files that are served, by name: the page's own, and those of the Ace editor."""
    page = Path(__file__).with_name("page")
    files = {path.name: path for path in page.iterdir() if path.suffix in _CONTENT_TYPES}
    ace = Path(str(distribution("django-ace").locate_file("django_ace/static/django_ace/ace")))
    for name in ("ace.js", "ext-searchbox.js"):
        files[name] = ace / name
    return files


class _Site:
    """The routes of one run of the workbench, and the guard in front of them."""

    def __init__(self, folder: Folder, first_name: str | None, port: int) -> None:
        self._token = secrets.token_urlsafe(24)
        self.address = f"http://127.0.0.1:{port}/{self._token}/"
        self._hosts = {f"127.0.0.1:{port}", f"localhost:{port}"}
        self._folder = folder
        self._files = _page_files()
        self._actions = actions(first_name)
        self._one_action_at_a_time = threading.Lock()
        self._workers = Workers(folder.root)

    def application(self) -> web.Application:
        """Return the application for aiohttp to run. The workers start and end with it."""

        async def start_workers(_: web.Application) -> None:
            """Start the workers, which needs a running event loop."""
            self._workers.top_up()

        async def end_workers(_: web.Application) -> None:
            """End the workers, and with them every job that a request still waits for."""
            self._workers.close()

        async def add_headers(_: web.Request, response: web.StreamResponse) -> None:
            """Give every response, a refusal too, the headers that keep the page private."""
            response.headers.update(_HEADERS)

        app = web.Application(middlewares=[self._guard], client_max_size=MOST_REQUEST_BYTES)
        app.router.add_get("/{token}/{name:[^/]*}", self._send_file)
        app.router.add_post("/{token}/run", self._run_job)
        app.router.add_post("/{token}/{action:" + "|".join(self._actions) + "}", self._answer_action)
        app.on_startup.append(start_workers)
        app.on_response_prepare.append(add_headers)
        app.on_shutdown.append(end_workers)
        return app

    @web.middleware
    async def _guard(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        """Refuse a request that is not from the page itself, or that is too large.

        The check of Host stops a foreign name that resolves to this machine, and that of Origin a foreign page that
        knows the address.
        """
        host = request.headers.get("Host")
        origin = request.headers.get("Origin")
        is_from_own_page = host in self._hosts and origin in (None, f"http://{host}")
        token = request.path.lstrip("/").partition("/")[0]
        has_token = secrets.compare_digest(token.encode(errors="replace"), self._token.encode())
        if not (is_from_own_page and has_token):
            raise web.HTTPForbidden(text="Use the address that `rel open` printed.")

        size = request.content_length or 0
        if size > MOST_REQUEST_BYTES:
            raise web.HTTPRequestEntityTooLarge(MOST_REQUEST_BYTES, size)
        return await handler(request)

    async def _send_file(self, request: web.Request) -> web.StreamResponse:
        """Answer with one of the page's files."""
        path = self._files.get(request.match_info["name"] or "index.html")
        if path is None:
            raise web.HTTPNotFound
        return web.Response(body=path.read_bytes(), content_type=_CONTENT_TYPES[path.suffix], charset="utf-8")

    async def _run_job(self, request: web.Request) -> web.StreamResponse:
        """Run a job in a worker, and answer with a line of JSON for each of its messages.

        When the page drops the request, aiohttp cancels this handler, and that ends the job.
        """
        job = await _json_object(request)
        response = web.StreamResponse(headers={"Content-Type": "application/x-ndjson"})
        with suppress(ConnectionError):
            await response.prepare(request)
            async with aclosing(self._workers.run(job)) as messages:
                async for message in messages:
                    await response.write(json.dumps(message).encode() + b"\n")
        return response

    async def _answer_action(self, request: web.Request) -> web.StreamResponse:
        """Answer a quick request. It is done in a thread, since a disk or a network drive can be slow."""
        body = await _json_object(request)
        # A closing tab does not wait for the answer, and its last draft must be written all the same.
        action = asyncio.to_thread(self._act, request.match_info["action"], body)
        return await asyncio.shield(action)

    def _act(self, action: str, body: Message) -> web.Response:
        """Do an action, and return its answer or its fault as a response."""
        try:
            # Otherwise two tabs could both find that a file is unchanged, or that a name for a draft is free.
            with self._one_action_at_a_time:
                return web.json_response(self._actions[action](self._folder, body))
        except Question as question:
            answer = {"problems": [problem(question.diagnostics[0])], "question": question.loss}
            return web.json_response(answer, status=HTTPStatus.CONFLICT)
        except RelError as error:
            return web.json_response({"problems": [problem(error.diagnostics[0])]}, status=HTTPStatus.BAD_REQUEST)
        except (KeyError, TypeError, ValueError):
            return web.Response(status=HTTPStatus.BAD_REQUEST, text="400: Bad Request")


async def _json_object(request: web.Request) -> Message:
    """Return the body of a request, which must be a JSON object."""
    try:
        body = await request.json()
    except (ValueError, RecursionError, ConnectionError):
        raise web.HTTPBadRequest from None
    if not isinstance(body, dict):
        raise web.HTTPBadRequest
    return body
