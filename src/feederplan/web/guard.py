"""Answers only this computer's own page, and bounds what it sends."""

from starlette.datastructures import Headers, MutableHeaders
from starlette.exceptions import HTTPException
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

MOST_UPLOAD_BYTES, MOST_REQUEST_BYTES = 100_000_000, 200_000
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-store",
}


class Guard:
    """A page elsewhere can make a browser send requests here, and can point its own name here."""

    def __init__(self, app: ASGIApp, port: int) -> None:
        self._app = app
        suffixes = [f":{port}", *[""] * (port == 80)]
        self._hosts = {name + suffix for name in ("127.0.0.1", "localhost") for suffix in suffixes}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        headers = Headers(scope=scope)
        host = headers.get("host", "").lower()
        is_own = host in self._hosts and headers.get("origin", f"http://{host}") == f"http://{host}"
        is_sent_from_elsewhere = headers.get("sec-fetch-site", "none") not in (
            "none",
            "same-origin",
        )
        if not is_own or (is_sent_from_elsewhere and scope["path"] != "/"):
            refusal = JSONResponse({"error": "Only feederplan's own page may ask this."}, 403)
            return await refusal(scope, receive, send)

        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        most = MOST_UPLOAD_BYTES if scope["method"] == "PUT" else MOST_REQUEST_BYTES
        await self._app(scope, _bounded(receive, most), send_with_headers)


def _bounded(receive: Receive, most: int) -> Receive:
    received = 0

    async def counting() -> Message:
        nonlocal received
        message = await receive()
        received += len(message.get("body", b""))
        if received > most:
            raise HTTPException(413, f"That is over {most / 1e6:g} MB. Use the command line.")
        return message

    return counting
