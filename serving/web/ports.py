"""Finding the port to serve on. This needs none of the server's libraries, so it can come first."""

import errno
import socket

from pvinet.errors import PvinetError
from serving.web.options import WebOptions

_USUAL_PORTS = range(8750, 8800)


def listen(options: WebOptions) -> socket.socket:
    """Take the port, so that a busy one is found before any other work is done."""
    options.check()
    family = socket.AF_INET6 if ":" in options.host else socket.AF_INET
    for port in _USUAL_PORTS if options.port is None else [options.port]:
        try:
            listener = socket.create_server((options.host, port), family=family)
        except OSError as error:
            if error.errno != errno.EADDRINUSE:
                raise PvinetError(f"Cannot listen there: {error.strerror}. Check --host and --port.") from None
        else:
            # Connections inherit this. Without it, the body of each answer waits 40 ms behind its headers.
            listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            return listener
    raise PvinetError(f"Port {port} is in use. Stop the program that has it, or choose another with --port.")
