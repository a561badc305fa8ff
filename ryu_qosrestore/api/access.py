"""Who may call the API: holders of a token, or without one, programs and pages of this machine."""

from hmac import compare_digest
from ipaddress import ip_address
from urllib.parse import urlsplit

from flask import Request

from ryu_qosrestore.api.problems import HttpProblem

READING_METHODS = ("GET", "HEAD", "OPTIONS")


class Gate:
    def __init__(self, token: str | None, read_token: str | None, listen_host: str) -> None:
        self._token = token
        self._read_token = read_token
        self._listen_host = listen_host.lower()
        self._needs_token = bool(token or read_token)

    def check_site(self, request: Request) -> None:
        """Refuse what another site's page makes the user's browser send."""
        environ = request.environ
        host = environ.get("HTTP_HOST", "").lower()
        # A page can point its own name at 127.0.0.1 (DNS rebinding), but it cannot know a token.
        if host and not self._needs_token and not self._is_this_machine(host):
            detail = "without a token, the Host header must be localhost or a loopback address"
            raise HttpProblem(403, "wrong-host", detail)
        origin = environ.get("HTTP_ORIGIN")
        own_origin = origin is None or origin.lower() in (f"http://{host}", f"https://{host}")
        # Images and scripts are fetched with no Origin. Following a link to the page is harmless.
        embedded = (
            environ.get("HTTP_SEC_FETCH_SITE") in ("cross-site", "same-site")
            and environ.get("HTTP_SEC_FETCH_DEST") != "document"
        )
        if embedded or not own_origin:
            raise HttpProblem(403, "cross-site", "pages of other sites may not use this API")

    def check_token(self, request: Request) -> None:
        if not self._needs_token:
            return
        offered = _bearer(request)
        if _matches(offered, self._token):
            return
        if not _matches(offered, self._read_token):
            detail = "the token is wrong" if offered else "send 'Authorization: Bearer TOKEN'"
            raise HttpProblem(401, "unauthorized", detail)
        if request.method not in READING_METHODS:
            raise HttpProblem(403, "read-only", "this token may only read")

    def may_write(self, request: Request) -> bool:
        return not self._needs_token or _matches(_bearer(request), self._token)

    def _is_this_machine(self, host: str) -> bool:
        try:
            name = "" if "@" in host else urlsplit(f"//{host}").hostname or ""
            return name in ("localhost", self._listen_host) or ip_address(name).is_loopback
        except ValueError:
            return False


def _bearer(request: Request) -> bytes:
    scheme, _, token = str(request.environ.get("HTTP_AUTHORIZATION", "")).partition(" ")
    # WSGI hands over a header's bytes as Latin-1.
    return token.strip().encode("latin-1", "replace") if scheme.lower() == "bearer" else b""


def _matches(offered: bytes, token: str | None) -> bool:
    return bool(token and compare_digest(offered, token.encode()))
