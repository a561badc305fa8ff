import pytest

from ryu_qosrestore.ovsdb.stream import MessageStream


@pytest.mark.parametrize(
    ("data", "complaint"),
    [
        (b"HTTP/1.1 400 Bad Request\r\n", "Expecting value"),
        (b'["id"]', "not an object"),
        (b'{"id": "\xff"}', "utf-8"),
        (b'{"id":' + b"[" * 100_000 + b"}", "nested too deeply"),
        (b'{"id": "' + b"x" * 200_000, "longer than 200,000 bytes"),
    ],
    ids=["http", "list", "encoding", "deep", "endless"],
)
def test_what_is_not_json_rpc_is_refused_at_once(data, complaint):
    with pytest.raises(ValueError, match=complaint):
        MessageStream(most_bytes=200_000).feed(data)


def test_braces_and_quotes_inside_strings_end_no_message():
    stream = MessageStream()
    pieces = (b'{"a": "}\\', b'"}\\', b'\\"', b'} {"b": {}', b"}\n")
    assert [stream.feed(piece) for piece in pieces] == [[]] * 4 + [[{"a": '}"}\\'}, {"b": {}}]]
