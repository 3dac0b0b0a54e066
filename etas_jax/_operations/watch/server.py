"""Showing the site on localhost."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from http import HTTPStatus
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any

from etas_jax._base.errors import InputError


class _PublicFiles(SimpleHTTPRequestHandler):
    """Nothing hidden, nothing outside the folder and no listings."""

    def send_head(self) -> Any:
        try:
            inner = Path(os.path.realpath(self.translate_path(self.path))).relative_to(self.directory)
        except ValueError:
            return self.send_error(HTTPStatus.NOT_FOUND)
        if any(part.startswith(".") for part in inner.parts):
            return self.send_error(HTTPStatus.NOT_FOUND)
        # Pages can change twice within the one second that this header can tell apart.
        del self.headers["If-Modified-Since"]
        return super().send_head()

    def list_directory(self, path: Any) -> None:
        self.send_error(HTTPStatus.NOT_FOUND)

    def end_headers(self) -> None:
        self.send_header("Cache-Control", "no-cache")
        self.send_header("X-Content-Type-Options", "nosniff")
        super().end_headers()

    def log_message(self, *_: Any) -> None:
        pass


@contextmanager
def serving(folder: Path, port: int) -> Iterator[str]:
    """Show the site to this machine alone, and give its address. Port 0 takes any that is free."""
    try:
        server = ThreadingHTTPServer(("127.0.0.1", port), partial(_PublicFiles, directory=os.path.realpath(folder)))
    except OSError as error:
        raise InputError(f"Cannot serve on port {port} ({error.strerror}): choose another.") from None
    with server:
        threading.Thread(target=server.serve_forever, args=(0.1,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}/"
        finally:
            server.shutdown()
