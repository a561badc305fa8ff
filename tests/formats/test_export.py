"""Whatever `export` writes, `apply` reads."""

import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ryu_qosrestore.formats.fields import parse_name
from ryu_qosrestore.formats.request import parse_request, request_document
from ryu_qosrestore.formats.requests_file import load_requests
from ryu_qosrestore.formats.text import MAX_FILE_BYTES
from ryu_qosrestore.formats.values import MAX_VALUES
from ryu_qosrestore.formats.writing import document_text
from ryu_qosrestore.model.errors import InputError

LEAST = {"id": "v", "source": "a", "target": "b", "rate": "400kbit/s", "max_delay": "60ms"}
PIECES = [
    *"\uffff\ufffe\ufeff\ufffd\xa0\u2003\u200b\u202e\u0307\u0338\ue000\U0001f600\U0010ffff\U0001d165",
    *"\"'\\#:,;|{}[]&*!%@`-=<>/. e",
    *("null", "NO", "007", "1e3", "1:1", "---", "```", "\\u0041", ",id,source,target,"),
]


def is_name(text):
    try:
        return bool(parse_name(text))
    except InputError:
        return False


names = st.lists(st.sampled_from(PIECES) | st.characters(), min_size=1, max_size=6)
names = names.map("".join).filter(is_name).map(parse_name)
matches = st.fixed_dictionaries(
    {}, optional={"dst_ip": st.ip_addresses().map(str), "protocol": st.sampled_from([0, 17, 253])}
)


@st.composite
def requests(draw):
    name, source, target = draw(st.lists(names, min_size=3, max_size=3, unique=True))
    fields = st.fixed_dictionaries(
        {"rate_bps": st.integers(1, 10**12), "max_delay_s": st.floats(1e-9, 1e3)},
        optional={
            "burst": st.just(3036),
            "match": matches,
            "bidirectional": st.booleans(),
            "description": st.lists(names, max_size=2).map("\n\t".join),
            "avoid": st.fixed_dictionaries({"risks": st.lists(names, max_size=2)}),
            "service_path": st.lists(names, max_size=2),
        },
    )
    return parse_request({"id": name, "source": source, "target": target, **draw(fields)})


def export_of(requests):
    return {"version": 1, "connections": list(map(request_document, requests))}


@settings(derandomize=True, database=None, deadline=None, max_examples=100)
@given(st.lists(requests(), max_size=3, unique_by=lambda request: request.id))
def test_every_form_of_an_export_is_read_back(tmp_path_factory, requests):
    export, folder = export_of(requests), tmp_path_factory.getbasetemp()
    nodes = {name for request in requests for name in (request.source, request.target)}
    as_yaml = document_text(export, ".yaml")
    for name, text in (
        ("export.json", document_text(export)),
        ("export.yaml", as_yaml),
        ("piped", as_yaml),
        ("edited.yaml", f"# a backup\n{as_yaml}"),
        ("printed.json", json.dumps(export)),
    ):
        (folder / name).write_text(text, encoding="utf-8")
        assert load_requests(folder / name, nodes=nodes, live=True) == requests


@pytest.mark.parametrize("suffix", [".json", ".yaml"])
def test_an_older_export_has_invisible_characters_unescaped(file, suffix):
    requests = [parse_request({**LEAST, "id": "\ufeffa\uffff\xa0b"})]
    text = document_text(export_of(requests), suffix).encode().decode("unicode-escape")
    assert requests[0].id in text
    assert load_requests(file(f"export{suffix}", f"\ufeff{text}")) == requests


@pytest.mark.parametrize(("suffix", "line_end"), [(".json", "\n"), (".yaml", "\r\n")])
def test_an_export_may_pass_the_limits_of_other_files(file, suffix, line_end):
    # Remarks stand in for the bytes and commas of 50,000 requests, which would be slow to check.
    remark = "," * (MAX_VALUES // 10 + 1) + " " * (MAX_FILE_BYTES // 10)
    requests = [parse_request({**LEAST, "id": number}) for number in range(10)]
    export = export_of(requests)
    for document in export["connections"]:
        document["comment"] = remark
    text = document_text(export, suffix).replace("\n", line_end)
    assert load_requests(file(f"export{suffix}", text)) == requests
    with pytest.raises(InputError, match="above the limit of 16 MiB"):
        load_requests(file("list.json", json.dumps(export["connections"])))


def test_a_fault_in_an_edited_export_has_its_line(file):
    text = document_text(export_of(parse_request({**LEAST, "id": n}) for n in "xy"), ".yaml")
    with pytest.raises(InputError, match="line 4, request 2: the id 'x' is already on line 3"):
        load_requests(file("export.yaml", text.replace('"y"', '"x"')))
    assert load_requests(file("export.yaml", text.replace('"y"', "plain")))[1].id == "plain"
