"""Serves the page on loopback."""

import socket
import webbrowser
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import uvicorn

from feederplan.base.errors import OptionError
from feederplan.web.app import create_app

_LOOPBACK = "127.0.0.1"


def serve_page(port: int, say: Callable[[str], None], *, open_browser: bool) -> None:
    try:
        listener = socket.create_server((_LOOPBACK, port))
    except (OSError, OverflowError):
        raise OptionError(f"Port {port} is in use, or is no port. Give another --port.") from None
    # Else each small answer waits for the browser to acknowledge its first part.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    port = listener.getsockname()[1]
    with listener, TemporaryDirectory(prefix="feederplan-") as folder, suppress(KeyboardInterrupt):
        config = uvicorn.Config(create_app(Path(folder), port), log_level="warning", ws="none")
        say(f"feederplan is at http://{_LOOPBACK}:{port}/ until you press Ctrl-C.")
        if open_browser:
            webbrowser.open(f"http://{_LOOPBACK}:{port}/")
        uvicorn.Server(config).run([listener])
