"""`catbond serve`."""

import ipaddress
import signal
import socket
import sys

import uvicorn

from service.background import spawn
from service.commands.setup import exit_cleanly, fail, read_settings
from service.errors import StoreUnavailable
from service.kernels import start_helpers
from service.logs import configure_logs, log
from service.machine import tune_interpreter

_DRAIN_SECONDS = 5


class _ApiServer(uvicorn.Server):
    """Answers the requests that are waiting for a job before it shuts down."""

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        self.config.app.state.context.waiters.close()  # type: ignore[union-attr]
        await super().shutdown(sockets)


def run_server(host: str, port: int, *, demo: bool, allow_anonymous: bool) -> None:
    """Serve until SIGTERM or SIGINT, and then end the process."""
    settings = read_settings()
    quiet = demo and "log_level" not in settings.model_fields_set
    configure_logs("warning" if quiet else settings.log_level)
    tune_interpreter()
    listener = _listen(host, port, open_to_all=bool(settings.api_keys) or allow_anonymous)
    spawn(lambda: start_helpers(settings.threads))

    # Imported only now, so that a mistake in the command is reported at once.
    from service.api.app import create_app
    from service.backend import Backend

    try:
        backend = Backend(settings)
    except StoreUnavailable as error:
        fail(str(error))
    config = uvicorn.Config(
        create_app(settings, backend),
        log_config=None,
        access_log=False,
        server_header=False,
        ws="none",
        # Longer than clients and proxies keep an idle connection, so none closes as it is reused.
        timeout_keep_alive=75,
        timeout_graceful_shutdown=_DRAIN_SECONDS,
    )
    url = _url(listener)
    if demo:
        from service.commands.demo import show_demo

        spawn(lambda: show_demo(url, next(iter(settings.api_keys), None)))

    server = _ApiServer(config)
    # uvicorn raises the signal again once it has stopped; handled here, the exit status is 0.
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: setattr(server, "should_exit", True))
    log.info("listening", url=url)
    server.run([listener])
    if not server.started:
        fail("The server could not start; the log says why.")
    exit_cleanly()


def _listen(host: str, port: int, *, open_to_all: bool) -> socket.socket:
    """Open the listening socket. Only a loopback address is allowed, unless `open_to_all`.

    The socket is bound here and not by uvicorn, so that the address checked is the one used.
    """
    try:
        choices = socket.getaddrinfo(
            host or None, port, proto=socket.IPPROTO_TCP, flags=socket.AI_PASSIVE
        )
        family, kind, protocol, _, address = min(choices, key=lambda choice: choice[0])
        if not open_to_all and not ipaddress.ip_address(address[0]).is_loopback:
            fail(
                f"Without sponsor keys, anyone who can reach {host} could read and submit jobs.",
                "Set CATBOND_API_KEYS=sponsor:key, or pass --allow-anonymous if that is meant.",
            )
        # asyncio turns Nagle's delay off only for sockets that name their protocol.
        listener = socket.socket(family, kind, protocol)
        if sys.platform != "win32":
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind(address)
        listener.listen()
    except (OSError, UnicodeError) as error:
        fail(f"Cannot listen on {host}, port {port}: {error}. Choose another --host or --port.")
    return listener


def _url(listener: socket.socket) -> str:
    """The URL at which this machine reaches the socket."""
    host, port = listener.getsockname()[:2]
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
