"""The address of a PostgreSQL database, which keeps its password to itself."""

import re
from urllib.parse import unquote

from ryu_qosrestore.model.errors import InputError

SCHEMES = ("postgresql", "postgres")
_SECRETS = ("password", "sslpassword", "oauth_client_secret")
_HOST = r"(?:\[[^\]@]*\]|[^:,/?@\[\]\s]*)(?::[0-9]*)?"
# A password may hold @, / and ?, wherever the URL can still be read in only one way.
_URL = re.compile(
    r"(?:(?P<user>[^:/?]*)(?::(?P<password>(?:(?!\?\w+=|@.*/.*@).)*))?@)?"
    rf"(?P<place>{_HOST}(?:,{_HOST})*(?:/[^?@]*)?)"
    r"(?:\?(?P<parameters>\w+=[^&]*(?:&\w+=[^&]*)*)?)?"
)
_LONGEST = 4096
_HOW = (
    "write postgresql://USER:PASSWORD@HOST:PORT/DATABASE?KEY=VALUE,"
    " and percent-encode any of @ / ? & % and spaces inside a part"
)


def is_url(text: str) -> bool:
    """Of any scheme, since a mistyped one must not be quoted as a file's name."""
    return bool(re.match(r"\s*([a-z][\w+.-]*://|postgres(ql)?:)", text, re.IGNORECASE))


class PostgresUrl:
    """libpq's form. Its text has no password, so neither we nor libpq can quote one."""

    def __init__(self, text: str) -> None:
        scheme, _, rest = text.strip().partition("://")
        parts = len(rest) <= _LONGEST and "\0" not in unquote(rest) and _URL.fullmatch(rest)
        if not parts or scheme.lower() not in SCHEMES:
            raise InputError(_HOW)
        secrets, shown = {"password": parts["password"]}, []
        for parameter in filter(None, (parts["parameters"] or "").split("&")):
            key, _, value = parameter.partition("=")
            if key.lower() in _SECRETS:
                secrets[key.lower()] = value
            elif "@" in value:  # it may be the end of a password
                raise InputError(_HOW)
            else:
                shown.append(parameter)
        self.secrets = {k: unquote(v, errors="surrogateescape") for k, v in secrets.items() if v}
        user = parts["user"].replace("@", "%40") + "@" if parts["user"] else ""
        self._text = f"postgresql://{user}{parts['place']}{'?' * bool(shown)}{'&'.join(shown)}"

    def __str__(self) -> str:
        return self._text

    def __repr__(self) -> str:
        return f"PostgresUrl({self._text!r})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, PostgresUrl) and vars(self) == vars(other)

    def __hash__(self) -> int:
        return hash(self._text)
