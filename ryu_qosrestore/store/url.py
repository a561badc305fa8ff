"""The address of a PostgreSQL database, which keeps its password to itself."""

from dataclasses import dataclass, field

SCHEMES = ("postgresql://", "postgres://")


def is_url(text: str) -> bool:
    return text.strip().lower().startswith(SCHEMES)


@dataclass(frozen=True, slots=True)
class PostgresUrl:
    with_password: str = field(repr=False)

    def __str__(self) -> str:
        return "postgresql://" + self.with_password.rpartition("@")[2].split("?")[0].split("//")[-1]
