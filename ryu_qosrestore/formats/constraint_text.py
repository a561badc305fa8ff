"""`avoid` and named paths as people write them in a cell or an option."""

import re
from collections.abc import Iterator, Mapping, Sequence
from difflib import SequenceMatcher

from ryu_qosrestore.formats.documents import parse_document
from ryu_qosrestore.formats.fields import MAX_LINK_ID, Keys, describe, parse_name
from ryu_qosrestore.formats.names import KINDS, Names
from ryu_qosrestore.formats.request_values import parse_names
from ryu_qosrestore.formats.text import located
from ryu_qosrestore.model.errors import InputError

MAX_TEXT = 16 * 1024

_KEYS = Keys(dict.fromkeys(KINDS), {f"{kind}s": kind for kind in KINDS})
_KIND = re.compile(r"(?<![^\s,;|])(node|link|risk)s? ?[:=：]", re.IGNORECASE)
_SEPARATOR = re.compile(r"[,;|\n，；]|-?>|→")


def avoid_lists(value: object, names: Names, kind: str | None = None) -> dict[str, list[str]]:
    """From ``node:hub link:a--b``, a list of such, a mapping, or names that the network has.

    `kind` is that of the names which do not say theirs.
    """
    lists: dict[str, list[str]] = {}
    for its_kind, name in _avoided(_unpacked(value), names, kind):
        lists.setdefault(f"{its_kind}s", []).append(name)
    return lists


def _avoided(value: object, names: Names, kind: str | None) -> Iterator[tuple[str, str]]:
    if isinstance(value, Mapping):
        for its_kind, (given, _) in _KEYS.read(value).items():
            with located(f"{its_kind}s"):
                yield from ((its_kind, name) for name in _listed(given, its_kind, names))
        return
    if kind and isinstance(value, list):
        yield from ((kind, name) for name in _listed(value, kind, names))
        return
    for text in [value] if isinstance(value, str) else _items(value):
        untold, *told = _KIND.split(text)
        for name in _split(untold, [kind] if kind else KINDS, names):
            yield from _found(name, kind, names)
        for its_kind, rest in zip(map(str.lower, told[::2]), told[1::2], strict=True):
            if not (listed := _split(rest, [its_kind], names)):
                raise InputError(f"a name must follow '{its_kind}:'")
            for name in listed:
                yield from _found(name, its_kind, names)


def _found(name: str, kind: str | None, names: Names) -> list[tuple[str, str]]:
    """A name that does not say its kind stands for everything that is called so."""
    if kind:
        return [(kind, names.spelt(kind, name))]
    if found := [(kind, spelt) for kind in KINDS if (spelt := names.find(kind, name))]:
        return found
    if "--" in name:
        return [("link", names.spelt("link", name))]
    near = _resembled(name, KINDS, names)
    hint = f"did you mean {near!r}?" if near else "write node:NAME, link:ID or risk:NAME"
    raise InputError(f"unknown name {name[:100]!r}; {hint}")


def path_links(value: object, names: Names) -> list[str]:
    """From a list, or from link ids with commas, semicolons or spaces between them."""
    return _listed(value, "link", names)


def _listed(value: object, kind: str, names: Names) -> list[str]:
    value = _unpacked(value)
    given = _split(value, [kind], names) if isinstance(value, str) else _items(value)
    return [names.spelt(kind, name) for name in given]


def is_constraint(text: str, kinds: Sequence[str], names: Names) -> bool:
    """Whether text that cannot be read is still meant to name things of these kinds."""
    text = text[:MAX_TEXT]
    if _KIND.search(text.replace('"', "").lstrip("{[")) or re.search(r"\w--\w", text):
        return True
    return any(_resembled(piece, kinds, names) for piece in _pieces(text))


def _resembled(text: str, kinds: Sequence[str], names: Names) -> str | None:
    for kind in kinds:
        if found := names.find(kind, text):
            return found
        near = names.guess(kind, text)
        if near and is_misspelling(text, near):
            return near
    return None


def is_misspelling(text: str, word: str) -> bool:
    return SequenceMatcher(None, text[:MAX_LINK_ID].casefold(), word.casefold()).ratio() >= 0.8


def _unpacked(value: object) -> object:
    if not isinstance(value, str):
        return value
    if len(value) > MAX_TEXT:
        raise InputError(f"more characters than the limit of {MAX_TEXT:,}")
    # A spreadsheet curls the quotes that are typed into it.
    is_packed = value.startswith(("{", "["))
    return parse_document(re.sub("[“”„]", '"', value), ".yaml") if is_packed else value


def _items(value: object) -> Sequence[str]:
    if type(value) is int:
        return [parse_name(value)]
    if not isinstance(value, list):
        raise InputError(f"expected names, not {describe(value)}")
    return parse_names(value)


def _split(text: str, kinds: Sequence[str], names: Names) -> list[str]:
    """A comma or a space separates names, unless it is part of one that the network has."""

    def is_known(name: str) -> bool:
        return any(names.find(kind, name) for kind in kinds)

    if is_known(whole := text.strip(" \t\n,;|")):
        return [whole]
    found = []
    for piece in _pieces(text):
        words = piece.split()
        may_be_several = any(map(is_known, words)) or not all(map(names.knows, kinds))
        found += words if may_be_several and not is_known(piece) else [piece]
    return list(parse_names(found))


def _pieces(text: str) -> list[str]:
    return [piece for piece in map(str.strip, _SEPARATOR.split(text)) if piece]
