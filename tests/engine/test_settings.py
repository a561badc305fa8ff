from pathlib import Path

import pytest

from ryu_qosrestore.engine.classes import load_classes
from ryu_qosrestore.engine.settings import Settings, load_settings
from ryu_qosrestore.model.errors import InputError

CLEAN = "[qosrestore]\nbfd = 20ms\nrevert_after = never\nbest_effort = false\ndatabase = state.db\n"


def write(tmp_path, text, encoding="utf-8", name="qosrestore.conf"):
    path = tmp_path / name
    path.write_bytes(text.encode(encoding))
    return path


def test_defaults_listen_on_loopback():
    settings = load_settings()
    assert (settings.openflow_host, settings.http_host) == ("127.0.0.1", "127.0.0.1")


def test_values_carry_units_and_paths_start_at_the_file(tmp_path):
    settings = load_settings([write(tmp_path, CLEAN)])
    assert (settings.bfd, settings.revert_after, settings.best_effort) == (0.02, None, False)
    assert settings.database == tmp_path / "state.db"


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (CLEAN, "utf-8-sig"),
        (CLEAN, "utf-16"),
        (CLEAN.replace("\n", "\r\n"), "utf-8"),
        (CLEAN.upper().replace("STATE.DB", '"state.db"').replace("MS", " ms"), "utf-8"),
        ("[DEFAULT]\nverbose = true\n\n" + CLEAN.replace("20ms", "20ms  # fast"), "utf-8"),
    ],
)
def test_a_file_as_people_save_it_reads_like_the_clean_one(tmp_path, text, encoding):
    clean = load_settings([write(tmp_path, CLEAN, name="clean.conf")])
    assert load_settings([write(tmp_path, text, encoding)]) == clean


def test_overrides_win_and_an_empty_one_restores_the_default(tmp_path):
    settings = load_settings([write(tmp_path, CLEAN)], {"bfd": "off", "database": ""})
    assert (settings.bfd, settings.database) == (None, None)


@pytest.mark.parametrize(
    ("line", "complaint"),
    [
        ("revert_afer = 1s", "unknown setting 'revert_afer'; did you mean 'revert_after'"),
        ("bfd = 50", "bfd: "),
        ("http_port = 99999", "http_port: "),
        ("router = exakt", "did you mean 'exact'"),
        ("http_host = 0.0.0.0", "http_host: 0.0.0.0 is not loopback, so set a token"),
        ("read_token = a", "read_token: it needs a token"),
        ("ovsdb = tcp:{host}:6640", "ovsdb: write unix:PATH"),
        ("bfd = 1s\nbfd = 2s", "line 3"),
    ],
)
def test_a_mistake_is_named_with_its_file(tmp_path, line, complaint):
    path = write(tmp_path, f"[qosrestore]\n{line}\n")
    with pytest.raises(InputError) as error:
        load_settings([path])
    assert str(error.value).startswith(f"{path}: ")
    assert complaint in str(error.value)


@pytest.mark.parametrize("text", ["[qos]\ntoken = a\n", "[DEFAULT]\ntoken = a\n[qosrestore]\n"])
def test_a_setting_in_the_wrong_section_is_not_ignored(tmp_path, text):
    with pytest.raises(InputError, match=r"token must stand in the \[qosrestore\] section"):
        load_settings([write(tmp_path, text)])


def test_every_setting_is_in_the_manual():
    manual = (Path(__file__).parents[2] / "docs" / "operations.md").read_text()
    assert [key for key in Settings.model_fields if f"`{key}`" not in manual] == []


VOICE = "- {id: voice, rate: 64kbit/s, max_delay: 150ms, match: {protocol: udp, dscp: 46}}\n"


def test_classes_are_requests_without_ends(tmp_path):
    (voice,) = load_classes(write(tmp_path, VOICE, name="classes.yaml"))
    assert (voice.id, voice.rate_bps, voice.match.dscp) == ("voice", 64_000, 46)


@pytest.mark.parametrize(
    ("second", "complaint"),
    [
        (VOICE.replace("voice", "video"), "class 2: class 'voice' already takes"),
        (VOICE.replace("id:", "source: a, id:"), "class 2: expected a request without source"),
        ("- {id: all, rate: 1Mbit/s, max_delay: 1s}\n", "class 2: it needs a match"),
    ],
)
def test_a_bad_class_is_named(tmp_path, second, complaint):
    with pytest.raises(InputError, match=complaint):
        load_classes(write(tmp_path, VOICE + second, name="classes.yaml"))
