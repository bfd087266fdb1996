"""The checks that every request and WebSocket passes first.

Loopback alone does not keep other websites out: any page that the user opens can send requests to it, or point its own
name at it. Hence the checks of Origin and Host.
"""

import secrets
import socket
from urllib.parse import urlsplit

from starlette.datastructures import MutableHeaders
from starlette.requests import HTTPConnection
from starlette.responses import JSONResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from serving.web.options import WebOptions, as_address, is_loopback

MAX_MESSAGE_BYTES = 500_000

_COOKIE = "pvinet_token"
_COOKIE_LIFE_S = 365 * 86_400
_HEADERS = {
    "content-security-policy": "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
    "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "x-content-type-options": "nosniff",
    "referrer-policy": "same-origin",
    "cross-origin-resource-policy": "same-origin",
    "cache-control": "no-store",
}


class Guard:
    """ASGI middleware."""

    def __init__(self, app: ASGIApp, options: WebOptions) -> None:
        self._app, self._token = app, options.secret
        self._networked = not is_loopback(options.host)
        own = socket.gethostname().lower()
        self._names = options.names | ({own, f"{own}.local", options.host.lower()} if self._networked else set())

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        answer = None if scope["type"] == "lifespan" else self._intercept(HTTPConnection(scope))
        if answer is not None and scope["type"] == "websocket":
            await send({"type": "websocket.close", "code": 1008})
        else:
            await (answer or self._app)(scope, receive, send_with_headers)

    def _intercept(self, request: HTTPConnection) -> Response | None:
        """The answer to a request that must not reach the application."""
        headers = request.headers
        host = headers.get("host", "").lower()
        if not self._is_own(host):
            return _refusal(403, "This server does not answer to that name. Use its address, or add --allow-hosts.")
        # Following a link to the page is harmless, whichever site it is on.
        embedded = headers.get("sec-fetch-site", "none") not in ("none", "same-origin")
        embedded &= headers.get("sec-fetch-dest") != "document" or request.scope.get("method") != "GET"
        if embedded or headers.get("origin", f"http://{host}").lower() not in (f"http://{host}", f"https://{host}"):
            return _refusal(403, "Requests from other websites are refused.")
        if self._token and request.scope["path"] == "/" and self._is_token(request.query_params.get("token", "")):
            return _signed_in(self._token, secure=request.scope["scheme"] == "https")
        shown = headers.get("authorization", "").removeprefix("Bearer "), request.cookies.get(_COOKIE, "")
        if self._token and not any(map(self._is_token, shown)):
            return _refusal(401, "A token is needed. Open /?token=TOKEN, or send 'Authorization: Bearer TOKEN'.")
        if "transfer-encoding" in headers:
            return _refusal(411, "Send the message in one piece, with a Content-Length.")
        if int(headers.get("content-length", 0)) > MAX_MESSAGE_BYTES:
            return _refusal(413, f"A message may have {MAX_MESSAGE_BYTES:,} bytes at most. Send smaller ones.")
        return None

    def _is_own(self, host: str) -> bool:
        try:
            name = urlsplit(f"//{host}").hostname or ""
        except ValueError:
            return False
        # Only a name can be pointed here by a stranger, so on a network any plain address will do.
        return is_loopback(name) or name in self._names or (self._networked and as_address(name) is not None)

    def _is_token(self, shown: str) -> bool:
        return secrets.compare_digest(shown.encode(), (self._token or "").encode())


def _refusal(status: int, detail: str) -> Response:
    return JSONResponse({"detail": detail}, status, {"www-authenticate": "Bearer"} if status == 401 else None)


def _signed_in(token: str, secure: bool) -> Response:
    """Move the token from the address bar into a cookie that scripts cannot read."""
    answer = RedirectResponse("/", 303)
    answer.set_cookie(_COOKIE, token, _COOKIE_LIFE_S, httponly=True, secure=secure, samesite="lax")
    return answer
