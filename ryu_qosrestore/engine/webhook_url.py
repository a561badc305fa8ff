"""The webhook's address, which shows only its host, and the key that signs what is sent there."""

import binascii
import re
from base64 import b64decode, b64encode
from dataclasses import dataclass, field
from urllib.parse import unquote_to_bytes, urlsplit

from ryu_qosrestore.model.errors import InputError

SECRET_PREFIX = "whsec_"
_LONGEST = 4096
_URL = re.compile(
    r"(?P<scheme>https?)://((?P<user>[^/?]*)@)?"
    r"(?P<place>([\w-]{1,63}(\.[\w-]{1,63})*\.?|\[[0-9a-f:.]+\])(:(?P<port>\d{1,5}))?)"
    r"(?P<path>[/?].*)?",
    re.ASCII | re.IGNORECASE,
)
_HOW = (
    "write http://HOST:PORT/PATH or https://HOST:PORT/PATH, perhaps with USER:PASSWORD@ before the "
    "host. Percent-encode spaces, #, whatever is not ASCII, and any of @ / ? in a password"
)


@dataclass(frozen=True, slots=True)
class WebhookUrl:
    """Many services put a credential in the path or the query, so those are secret too."""

    origin: str
    path: str = field(repr=False)
    authorization: str | None = field(repr=False)
    written: str = field(repr=False)

    def __str__(self) -> str:
        return self.origin


def parse_webhook_url(text: str) -> WebhookUrl:
    text = text.strip()
    is_plain = len(text) <= _LONGEST and re.fullmatch(r"[!-~]+", text) and "#" not in text
    found = _URL.fullmatch(text) if is_plain else None
    if not found or not 0 < int(found["port"] or 80) < 65536:
        raise InputError(_HOW)
    origin, path = f"{found['scheme']}://{found['place']}".lower(), found["path"] or "/"
    if found["port"] and "@" in path:  # USER:123/456@HOST would make a host of the user
        raise InputError(
            "write the @ after its port as %40, or a / or ? in its password as %2F or %3F"
        )
    try:
        urlsplit(origin)
    except ValueError:  # in brackets, and no IPv6 address
        raise InputError(_HOW) from None
    authorization = None
    if found["user"]:
        user, _, password = found["user"].partition(":")
        authorization = "Basic " + b64encode(unquote_to_bytes(f"{user}:{password}")).decode()
    return WebhookUrl(origin, path if path[0] == "/" else f"/{path}", authorization, text)


def signing_key(secret: str) -> bytes:
    """Standard Webhooks writes a key in base64, after a prefix. Other text is its own key."""
    if not secret.startswith(SECRET_PREFIX):
        return secret.encode(errors="surrogateescape")
    encoded = secret.removeprefix(SECRET_PREFIX).rstrip("=")
    try:
        key = b64decode(encoded + "=" * (-len(encoded) % 4), validate=True)
    except (binascii.Error, ValueError):
        key = b""
    if not key:
        raise InputError(f"expected base64 after {SECRET_PREFIX}")
    return key
