import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.certificates import certificate

GOOD = "[qosrestore]\nbfd = 200ms\n"
TLS = "[qosrestore]\nopenflow_tls = true\ntls_cert = {}\ntls_key = {}\n"


def test_a_good_file_brings_no_word_on_standard_error(tmp_path):
    file = tmp_path / "good.conf"
    file.write_text(TLS.format(*certificate(tmp_path, "us")) + "topology = isp18\n")
    command = [sys.executable, "-m", "ryu_qosrestore", "check-config", file]
    ended = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert (ended.returncode, ended.stdout, ended.stderr) == (0, "The settings are valid.\n", "")


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        (None, "cannot be read"),
        ("", "the file is empty"),
        ("[qosrestore]\nbfd = \0 1s\n", "line 2: binary data"),
        ("token = secret\n", "line 1: expected [qosrestore]"),
        ("[qosrestore]\ntoken secret\n", "line 2: expected KEY = VALUE"),
        ("[qosrestore]\n[qosrestore]\n", "line 2: [qosrestore] appears twice"),
        ("[qosrestore]\nhttp_tls = true\n", "http_tls: TLS needs both"),
        ("[qosrestore]\novsdb = tcp:{address}:66400\n", "ovsdb: write"),
        ("[qosrestore]\ntopology = gone.yaml\n", "topology: gone.yaml: cannot be read"),
        (f"[qosrestore]\ntopology = {'x' * 300}\n", "topology: xxx"),
        ("[qosrestore]\nclasses = gone.yaml\n", "classes: gone.yaml: cannot be read"),
        ("[qosrestore]\ndatabase = gone/state.db\n", "database: the folder gone does not exist"),
        ("[qosrestore]\ndatabase = .\n", "database: . is a folder"),
        ("[qosrestore]\nwebhook = ftp://me:secret@host/\n", "webhook: write http://"),
        ("[qosrestore]\nwebhook_ca = a.pem\n", "webhook_ca: it has no effect"),
        ("[qosrestore]\nwebhook = https://host\nwebhook_ca = gone\n", "webhook_ca: gone: cannot"),
    ],
)
def test_a_fault_names_the_file_that_has_it(run, text, complaint):
    Path("good.conf").write_text(GOOD)
    if text is not None:
        Path("bad.conf").write_text(text)
    for files in ("good.conf bad.conf", "bad.conf good.conf"):
        outcome = run(f"check-config {files}")
        assert outcome.status == 2
        assert outcome.err.startswith(f"error: bad.conf: {complaint}")
        assert "secret" not in outcome.err


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        (TLS.format("gone.crt", "us.key"), "gone.crt: cannot be read"),
        (TLS.format("us.crt", "gone.key"), "gone.key: cannot be read"),
        (TLS.format("us.key", "us.crt"), "us.key: TLS expected a certificate"),
        (TLS.format("us.crt", "other.key"), "other.key: TLS expected the key of us.crt"),
        (TLS.format("us.crt", "us.key") + "openflow_ca = other.key\n", "other.key: TLS expected"),
    ],
)
def test_a_fault_in_tls_names_the_one_file(run, tmp_path, text, complaint):
    for name in ("us", "other"):
        certificate(tmp_path, name)
    Path("tls.conf").write_text(text)
    assert run("check-config tls.conf").err.startswith(
        f"error: tls.conf: openflow_tls: {complaint}"
    )


def test_a_webhook_shows_only_its_host_and_one_without_a_secret_brings_a_warning(run):
    text = "[qosrestore]\nwebhook = https://me:hush@hooks.example.org:8443/hush?key=hush\n"
    Path("hook.conf").write_text(text)
    assert "no webhook_secret is set" in run("check-config hook.conf").err
    Path("hook.conf").write_text(text + "webhook_secret = hush\n")
    status, out, err = run("check-config hook.conf --json")
    assert (status, err) == (0, "") and "hush" not in out
    assert '"webhook": "https://hooks.example.org:8443"' in out
