"""The address of a PostgreSQL database, which keeps its password to itself."""

import re
from urllib.parse import unquote

from ryu_qosrestore.model.errors import InputError

SCHEMES = ("postgresql://", "postgres://")
_SECRETS = ("password", "sslpassword", "oauth_client_secret")
_SECRET_PARAMETER = re.compile(rf"[?&]({'|'.join(_SECRETS)})=", re.IGNORECASE)
_HOST = r"(\[[^\]]*\]|[^:,/?\[\]]*)(:[0-9]*)?"
_AFTER_USER = re.compile(rf"{_HOST}(,{_HOST})*(/[^?]*)?(\?\w+=[^&=]*(&\w+=[^&=]*)*)?")


def is_url(text: str) -> bool:
    return text.strip().lower().startswith(SCHEMES)


class PostgresUrl:
    """libpq's form. As text it has no password, and libpq never parses one, to quote it."""

    def __init__(self, text: str) -> None:
        rest = text.strip().partition("://")[2]
        self.secrets: dict[str, str] = {}
        # Unlike libpq, this takes the last @, so that no part of a password passes for a host.
        end = found.start() if (found := _SECRET_PARAMETER.search(rest)) else len(rest)
        if (query := re.match(r"[^:?]*(:[0-9]+[,/][^?]*|:[0-9]+)?\?\w+=", rest)) is not None:
            end = query.end()
        user_end = rest.rfind("@", 0, end)
        user, _, password = rest[: max(user_end, 0)].partition(":")
        place, _, parameters = rest[user_end + 1 :].partition("?")
        if password:
            self.secrets["password"] = password
        shown = []
        for parameter in filter(None, parameters.split("&")):
            key, _, value = parameter.partition("=")
            if unquote(key).lower() in _SECRETS:
                self.secrets[unquote(key).lower()] = value
            else:
                shown.append(parameter)
        place += "?" + "&".join(shown) if shown else ""
        self.secrets = {k: unquote(v, errors="surrogateescape") for k, v in self.secrets.items()}
        if not _AFTER_USER.fullmatch(place) or "\0" in text + "".join(self.secrets.values()):
            raise InputError(
                "write postgresql://USER:PASSWORD@HOST:PORT/DATABASE?KEY=VALUE, and"
                " percent-encode any of % & = ? and spaces in the password or a value"
            )
        self._text = f"postgresql://{user.replace('@', '%40')}{'@' if user else ''}{place}"

    def __str__(self) -> str:
        return self._text

    def __repr__(self) -> str:
        return f"PostgresUrl({self._text!r})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, PostgresUrl) and vars(self) == vars(other)

    def __hash__(self) -> int:
        return hash(self._text)
