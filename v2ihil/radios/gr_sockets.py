"""The sockets that face GNU Radio. Its stock blocks know no CURVE, so these carry no keys."""

import logging
from contextlib import suppress

import zmq

from v2ihil.config import Config
from v2ihil.stream.sockets import bind, connect, whom_it_admits

_log = logging.getLogger(__name__)
_QUEUED_MESSAGES = 256


class FlowgraphSockets:
    """`endpoints` holds those in use, with any port of 0 filled in."""

    def __init__(self, config: Config) -> None:
        self._config, settings = config, config.gnuradio
        self._context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        self._context.linger = 0
        self.endpoints: dict[str, str] = {}
        try:
            self._open_input()
            kind = zmq.PUB if settings.source == "sub" else zmq.PUSH
            self._outputs = {
                name: self._attach(self._context.socket(kind), name, settings.bind_outputs)
                for name in ("beams", "plans")
                if getattr(settings, name)
            }
        except BaseException:
            self.close()
            raise

    def _attach(self, socket: zmq.Socket[bytes], name: str, binds: bool) -> zmq.Socket[bytes]:
        endpoint, setting = getattr(self._config.gnuradio, name), f"[gnuradio] {name}"
        socket.rcvhwm = _QUEUED_MESSAGES
        socket.maxmsgsize = 4 * self._config.daemon.max_message_bytes
        socket.immediate = socket.type == zmq.PUSH  # no old plans wait for an absent flowgraph
        if binds:
            endpoint = bind(socket, endpoint, setting, self._config.access)
            admits = whom_it_admits(endpoint, self._config.access)
            _log.info("listening", extra={"fields": {name: endpoint, "admits": {name: admits}}})
        else:
            connect(socket, endpoint, setting)
        self.endpoints[name] = endpoint
        return socket

    def _open_input(self) -> None:
        settings = self._config.gnuradio
        self._input = self._context.socket(zmq.SUB if settings.sink == "pub" else zmq.PULL)
        if settings.sink == "pub":
            self._input.subscribe(b"")  # a subscription matches prefixes, and hides a wrong key
        self._hang_ups = self._input.get_monitor_socket(zmq.EVENT_DISCONNECTED)
        self._attach(self._input, "soundings", settings.bind_soundings)

    def wait(self, timeout_s: float) -> bool:
        """Whether a message has come."""
        return bool(self._input.poll(round(1000 * timeout_s)))

    def receive(self) -> list[bytes]:
        return self._input.recv_multipart()

    def recover(self) -> bool:
        """Whether the sink has hung up and all that it sent has been read. If so, starts afresh.

        libzmq does not reconnect by itself after an oversized frame.
        """
        if not self._hang_ups.poll(0) or self.wait(0):
            return False
        if self._config.gnuradio.bind_soundings:
            self._hang_ups.recv_multipart()
            return False
        self._input.disable_monitor()
        self._hang_ups.close()
        self._input.close()
        self._open_input()
        return True

    def send(self, name: str, message: bytes) -> None:
        """Never waits: a flowgraph that does not listen loses the message."""
        if name in self._outputs:
            with suppress(zmq.Again):
                self._outputs[name].send(message, zmq.DONTWAIT)

    def close(self) -> None:
        self._context.destroy(0)
