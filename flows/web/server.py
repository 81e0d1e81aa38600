"""Open a listening socket, and run an app on it with uvicorn."""

import errno
import os
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import uvicorn
from fastapi import FastAPI

from terrain_io.support.errors import OutputError

DEFAULT_PORT = 8750

_SHUTDOWN_WAIT_S = 2  # This gives a save that is in progress time to finish.


def listen(host: str, port: int | None) -> socket.socket:
    """Open a socket. Port 0 takes any free port, and None tries `DEFAULT_PORT` first."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    wanted = DEFAULT_PORT if port is None else port
    try:
        listener = socket.create_server((host, wanted), family=family)
    except OSError as error:
        if port is None and error.errno == errno.EADDRINUSE:
            return listen(host, 0)
        reason = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
        raise OutputError(
            f"cannot listen on {host} port {wanted}: {reason}",
            "Choose another --port or --host.",
            code="server-failed",
        ) from error
    # Connections inherit this. Without it, Nagle's algorithm holds each small reply for 40 ms.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
    return listener


def address_of(listener: socket.socket) -> str:
    """Return the URL at which a browser reaches the socket."""
    host, port = listener.getsockname()[:2]
    host = socket.gethostname() if host in ("0.0.0.0", "::") else host
    return f"http://[{host}]:{port}/" if ":" in host else f"http://{host}:{port}/"


@contextmanager
def serving(app: FastAPI, listener: socket.socket) -> Iterator[threading.Thread]:
    """Serve from a daemon thread, so that stopping need not wait for a sheet to be traced."""
    config = uvicorn.Config(
        app, log_level="warning", lifespan="off", ws="none", proxy_headers=False
    )
    server = uvicorn.Server(config)
    thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
    thread.start()
    try:
        yield thread
    finally:
        server.should_exit = True
        thread.join(_SHUTDOWN_WAIT_S)
