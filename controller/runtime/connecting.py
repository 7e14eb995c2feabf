"""What the controller's and the agent's MQTT clients have in common: options, and causes."""

import socket
import ssl
import sys

from controller.errors import InputError
from controller.runtime.settings import ClientSettings

_TCP_THIN_LINEAR_TIMEOUTS = 16
TCP_OPTIONS = [socket.TCP_NODELAY, *[_TCP_THIN_LINEAR_TIMEOUTS] * (sys.platform == "linux")]
"""Without the first, at both ends, every QoS 1 hop stalls for 40 ms. The second keeps a few losses
in a row from doubling the wait each time."""
SILENT_REFUSAL = "the broker hung up before the login; see cert_file and key_file"
"""In TLS 1.3 a client's certificate is refused after the handshake, and paho says nothing."""


def most_in_flight(settings: ClientSettings) -> int:
    """MQTT 5 lets a broker limit unacknowledged messages. Mosquitto allows 20; 0 is no limit."""
    return 20 if settings.mqtt_version == "5" else 0


def judge_login(settings: ClientSettings, reason: str) -> tuple[str, bool]:
    """Returns the cause of a failed login, and whether trying again would be of no use."""
    if "unavailable" in reason.lower() or "busy" in reason.lower():
        return reason, False
    return f"{settings.broker} refused the login: {reason}", True


def judge_failure(settings: ClientSettings, cause: str) -> tuple[str, bool]:
    """It is like `judge_login`, for a connection that has failed before the login."""
    if cause == SILENT_REFUSAL or "CERTIFICATE" in cause or "UNKNOWN_CA" in cause:
        return f"{settings.broker}: a certificate was not accepted: {cause}", True
    return cause, False


def tls_context(settings: ClientSettings) -> ssl.SSLContext | None:
    if not settings.broker.tls:
        return None
    name = f"ca_file: {settings.ca_file}"
    try:
        context = ssl.create_default_context(cafile=settings.ca_file)
        if settings.cert_file:
            name = f"cert_file, key_file: {settings.cert_file}, {settings.key_file}"
            # An empty password makes an encrypted key an error, where OpenSSL would prompt.
            context.load_cert_chain(settings.cert_file, settings.key_file, password="")
    except OSError as error:
        raise InputError(f"{name}: cannot be used: {error.strerror}") from None
    return context
