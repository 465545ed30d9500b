"""The page's process. Its standard input and output are its line to the launcher."""

import os
import secrets
import signal
import socket
import sys

from hoplqg.protocol.packing import messages, pack

_NICENESS = 5


def main(port: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The launcher says when it is time to leave.
    heard, line = messages(os.fdopen(0, "rb", buffering=0)), os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)

    def send(message: object) -> None:
        line.write(pack(message))
        line.flush()

    try:
        listener = socket.create_server(("127.0.0.1", port))
    except OSError as error:
        reason = os.strerror(error.errno or 0)
        remedy = "Choose another with --port, or leave that out for any free one."
        send({"refusal": f"Cannot serve the page on port {port}: {reason}. {remedy}"})
        return
    # It is made here, so that no command line, variable or file ever holds it.
    token = secrets.token_hex(16)
    send({"address": f"http://127.0.0.1:{listener.getsockname()[1]}/{token}/"})

    from .server import serve  # Only now, so that the design of the gains overlaps this import.

    if hasattr(os, "nice"):
        os.nice(_NICENESS)
    serve(listener, token, heard, send)


if __name__ == "__main__":
    main(int(sys.argv[1]))
    os._exit(0)  # No thread is worth waiting for.
