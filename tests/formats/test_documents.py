import pytest

from ryu_qosrestore.formats.documents import load_document
from ryu_qosrestore.formats.text import MAX_FILE_BYTES, MAX_LINES
from ryu_qosrestore.formats.writing import write_file
from ryu_qosrestore.model.errors import InputError

ALIAS_BOMB = "a0: &a0 [x, x, x]\n" + "".join(
    f"a{n}: &a{n} [{', '.join([f'*a{n - 1}'] * 9)}]\n" for n in range(1, 12)
)
ALIAS_CHAIN = "a0: &a0 [x]\n" + "".join(f"a{n}: &a{n} [*a{n - 1}]\n" for n in range(1, 99))


def test_yaml_leaves_text_alone(file):
    text = "text: [1:1, NO, off, 007, 2026-01-02, 0x1f]\nother: [1, -2.5, true, null]"
    assert load_document(file("d.yaml", text)) == {
        "text": ["1:1", "NO", "off", "007", "2026-01-02", "0x1f"],
        "other": [1, -2.5, True, None],
    }


def test_mappings_know_their_lines(file):
    document = load_document(file("d.json", '{"a": "{[\\"",\n"b": [\n{"c":\n{}}]}'))
    assert (document.line, document["b"][0].line, document["b"][0]["c"].line) == (1, 3, 4)


REFUSED = {
    "bomb.yaml": (ALIAS_BOMB, "aliases expand past the limit"),
    "chain.yaml": (ALIAS_CHAIN, "nested deeper than the limit of 32"),
    "cycle.yaml": ("a: &a [*a]", "line 1: the alias refers to nothing, or to itself"),
    "tag.yaml": ("a: !!python/name:os.getcwd", "line 1: the YAML tag .* is not allowed"),
    "twice.yaml": ("a: 1\na: 2", "the key 'a' appears twice"),
    "list-key.yaml": ("[a]: 1", "a key must be plain text"),
    "tabs.yaml": ("a:\n\tb: 1", "line 2, .*indent with spaces"),
    "bell.yaml": ("a: 1\nb: \a", "line 2: .*control character"),
    "two.yaml": ("a: 1\n---\nb: 2", "expected one document, and found 2"),
    "deep.yaml": ("- " * 100_000, "nested deeper"),
    "deep.json": ("[" * 100_000, "line 1: nested deeper"),
    "wide.json": ("[" + "0," * 1_000_001 + "0]", "more values than the limit"),
    "comment.json": ("// why\n{}", "line 1, column 1: .*no comments"),
    "binary.json": (b"{\x00\x01\x02" + b"abc" * 9, "binary data"),
    "long.json": ("\n" * (MAX_LINES + 1), "more lines than the limit"),
    "large.json": (b" " * (MAX_FILE_BYTES + 1), "above the limit of 16 MiB"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_refusals(file, name):
    content, cause = REFUSED[name]
    with pytest.raises(InputError, match=f"{name}: .*{cause}"):
        load_document(file(name, content))


def test_what_is_not_a_file(tmp_path):
    with pytest.raises(InputError, match="cannot be read: No such file"):
        load_document(tmp_path / "absent.json")
    with pytest.raises(InputError, match="cannot be read: Is a directory"):
        load_document(tmp_path)


def test_writing_keeps_the_mode_and_the_link_and_leaves_no_draft(file, tmp_path):
    target = file("private.json", "old")
    target.chmod(0o600)
    (link := tmp_path / "link.json").symlink_to(target)
    write_file(link, b"new")
    assert (target.read_text(), target.stat().st_mode & 0o777) == ("new", 0o600)
    assert link.is_symlink() and sorted(tmp_path.iterdir()) == [link, target]
