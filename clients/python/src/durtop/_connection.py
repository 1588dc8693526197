"""The channel with its credentials, and each call's deadline and retries."""

import math
import os
import random
import time
from datetime import timedelta
from pathlib import Path
from typing import Any, TypeAlias
from urllib.parse import urlsplit

import grpc

from . import _arguments as check
from ._errors import (
    AccessError,
    AlreadyExistsError,
    DeadlineError,
    Error,
    InvalidError,
    NotFoundError,
    UnavailableError,
)
from ._keywords import in_keywords
from ._proto import Message, method

Pem: TypeAlias = str | os.PathLike[str] | bytes

_OPTIONS = [
    ("grpc.max_receive_message_length", -1),
    # Notices a server that has gone without closing the connection.
    ("grpc.keepalive_time_ms", 5_000),
    # gRPC waits for the first of these, or in later releases for the second, which is a minute by default.
    ("grpc.keepalive_timeout_ms", 5_000),
    ("grpc.http2.ping_timeout_ms", 5_000),
    # How long an attempt to connect may take, as to a frozen server that accepts but never answers.
    ("grpc.min_reconnect_backoff_ms", 5_000),
    ("grpc.http2.max_pings_without_data", 0),
    # Calls fail at once between attempts to connect, so gRPC's own pauses of up to two minutes would use up retries.
    ("grpc.initial_reconnect_backoff_ms", 100),
    ("grpc.max_reconnect_backoff_ms", 1_000),
    # A new client must not inherit another's pause.
    ("grpc.use_local_subchannel_pool", 1),
    # Where a name has several addresses, clients spread over them.
    ("grpc.service_config", '{"loadBalancingConfig": [{"pick_first": {"shuffleAddressList": true}}]}'),
]
_ERRORS: dict[str, type[Error]] = {
    "INVALID_ARGUMENT": InvalidError,
    "OUT_OF_RANGE": InvalidError,
    "NOT_FOUND": NotFoundError,
    "ALREADY_EXISTS": AlreadyExistsError,
    "UNAUTHENTICATED": AccessError,
    "PERMISSION_DENIED": AccessError,
    "UNAVAILABLE": UnavailableError,
    "RESOURCE_EXHAUSTED": UnavailableError,
    "DEADLINE_EXCEEDED": DeadlineError,
}
# What a coordinator says at `--max-queries` or `--max-loads`, and the seconds between tries to get in.
_NO_ROOM = "the coordinator is at its limit"
_TURN_PAUSE = 0.2
# gRPC spells a timeout in at most eight digits.
_LONGEST_TIMEOUT = 99_999_999


def _target(url: str) -> tuple[str, bool]:
    """The host and port, and whether they speak TLS."""
    wrong = InvalidError(f"cannot use the server {url!r}: expected a URL such as http://127.0.0.1:7070")
    try:
        parts = urlsplit(url if "://" in url else f"http://{url}")
        host, port, secure = parts.hostname, parts.port, parts.scheme == "https"
    except ValueError:
        raise wrong from None
    if parts.scheme not in ("http", "https") or not host or parts.path.strip("/") or parts.query or parts.username:
        raise wrong
    if port is None:
        port = 443 if secure else 80
    return (f"[{host}]:{port}" if ":" in host else f"{host}:{port}"), secure


def _pem(argument: str, value: object) -> bytes | None:
    if value is None:
        return None
    if isinstance(value, str) and "-----BEGIN" in value:
        # Taken as a path, a key would end up in the error.
        value = value.encode()
    if isinstance(value, str | os.PathLike):
        try:
            value = Path(value).read_bytes()
        except OSError as error:
            raise InvalidError(f"cannot read {argument}: {error}") from None
    if not isinstance(value, bytes):
        raise check.wrong_type(argument, "a path or PEM bytes", value)
    if b"-----BEGIN" not in value:
        raise InvalidError(f"{argument} is not in PEM form")
    return value


def _channel(target: str, tls: tuple[bytes | None, ...] | None) -> grpc.Channel:
    if tls is None:
        return grpc.insecure_channel(f"dns:///{target}", _OPTIONS)
    return grpc.secure_channel(f"dns:///{target}", grpc.ssl_channel_credentials(*tls), _OPTIONS)


class Connection:
    def __init__(
        self,
        url: str,
        *,
        token: str | None = None,
        tls_ca: Pem | None = None,
        tls_cert: Pem | None = None,
        tls_key: Pem | None = None,
        timeout: float | timedelta | None = None,
        retries: int = 5,
        first: int = 0,
        waits_its_turn: bool = False,
    ) -> None:
        """`url` may have several, with commas between them, of which the one at `first` is tried first.

        With `waits_its_turn`, a call that a coordinator has no room for is tried until its deadline.
        """
        targets = [_target(one.strip()) for one in check.text("url", url).split(",")]
        self.targets = [target for target, _ in targets]
        self.preferred = first % len(targets)
        self.waits_its_turn = waits_its_turn
        self.timeout = check.seconds("timeout", timeout)
        self.retries = check.whole("retries", retries, least=0) or 0
        token = check.text("token", token)
        if not (token.isascii() and token.isprintable()):
            raise InvalidError("a token is printable ASCII, with no line break")
        self.metadata = [("authorization", f"Bearer {token}")] if token else []
        authority, certificate, key = _pem("tls_ca", tls_ca), _pem("tls_cert", tls_cert), _pem("tls_key", tls_key)
        if (certificate is None) != (key is None):
            raise InvalidError("tls_cert and tls_key go together")
        if (authority or certificate) and not all(secure for _, secure in targets):
            raise InvalidError(f"cannot use the server {url!r}: TLS settings need an https URL")
        self._credentials = [(authority, key, certificate) if secure else None for _, secure in targets]
        self._channels: dict[int, list[grpc.Channel]] = {}
        self.closed = False

    @property
    def channels(self) -> list[grpc.Channel]:
        """One for each coordinator. A forked process gets its own, since its parent's would hang or crash there."""
        process = os.getpid()
        if process not in self._channels:
            self._channels.setdefault(process, list(map(_channel, self.targets, self._credentials)))
        return self._channels[process]

    def close(self) -> None:
        self.closed = True
        for channel in self._channels.get(os.getpid(), []):
            channel.close()

    def ask(self, name: str, request: Message, *, retry: bool) -> Message:
        """Calls a method that has one reply."""
        call = Call(self)
        while True:
            try:
                return call.method("unary_unary", name)(request, **call.settings())
            except grpc.RpcError as failure:
                error = call.error(failure)
            if not retry:
                raise error
            call.pause_or_raise(error)


class Call:
    """One call's deadline, and its failures since it last made progress."""

    def __init__(self, connection: Connection, *, patient: bool = False) -> None:
        """A patient one is tried again until its deadline, if the client retries at all."""
        self._connection = connection
        self._retries = math.inf if patient and connection.retries else connection.retries
        self._deadline = None if connection.timeout is None else time.monotonic() + connection.timeout
        self._coordinator = connection.preferred
        self.failures = 0

    def method(self, shape: str, name: str) -> Any:
        if self._connection.closed:
            raise Error("the client is closed")
        path, response = method(name)
        make = getattr(self._connection.channels[self._coordinator], shape)
        return make(path, lambda request: request.SerializeToString(), response.FromString)

    def seconds_left(self) -> float | None:
        return None if self._deadline is None else min(max(self._deadline - time.monotonic(), 0), _LONGEST_TIMEOUT)

    def settings(self) -> dict[str, object]:
        return {"timeout": self.seconds_left(), "metadata": self._connection.metadata}

    def _ends_within(self, seconds: float) -> bool:
        return self._deadline is not None and time.monotonic() + seconds >= self._deadline

    def error(self, failure: grpc.RpcError) -> Error:
        code, details = failure.code().name, failure.details() or ""
        if self._connection.closed:
            return Error("the client is closed")
        # The server's timer may fire first, and it reports that under more than one code.
        if self._ends_within(0.002):
            return DeadlineError(f"the call was not done within its timeout of {self._connection.timeout:g} s")
        # A proxy that loses the server resets the stream, which gRPC reports as CANCELLED or INTERNAL.
        if code == "UNAVAILABLE" or "RST_STREAM" in details:
            return UnavailableError(f"{self._connection.targets[self._coordinator]} is unavailable: {details}")
        return _ERRORS[code](in_keywords(details)) if code in _ERRORS else Error(f"{code}: {details}")

    def pause_or_raise(self, error: Error) -> None:
        """Waits before another try, or raises the error if there is to be none."""
        pause = 0.05 * 2 ** min(self.failures, 6) * random.SystemRandom().uniform(0.75, 1.25)
        if not isinstance(error, UnavailableError):
            raise error
        self._coordinator = self._connection.preferred = (self._coordinator + 1) % len(self._connection.targets)
        if self._connection.waits_its_turn and _NO_ROOM in str(error):
            pause, self.failures = _TURN_PAUSE * random.SystemRandom().uniform(0.5, 1.5), 0
        else:
            self.failures += 1
        if self.failures > self._retries or self._ends_within(pause):
            raise error
        time.sleep(pause)
