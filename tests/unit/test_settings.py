import pytest

from node.errors import StartupError
from node.settings.sources import load

FILE = (
    "node:\n  id: a\n  zone: Zürich\ncache:\n  max_memory: 8gb\npersistence:\n  sync_policy: no\n"
)


def from_text(tmp_path, text, environment=None, flags=(), encoding="utf-8"):
    path = tmp_path / "murmur.yaml"
    path.write_bytes(text.encode(encoding))
    return load(path, environment or {}, list(flags))


def test_flags_beat_variables_which_beat_the_file(tmp_path):
    variables = {"MURMUR_NODE_ID": "b", "HYPERCACHE_NODE_ID": "alias", "MURMUR_MAX_MEMORY": "2 GB"}
    settings = from_text(
        tmp_path, FILE, variables, [("cache.max_memory", "1.5MiB", "flag")]
    ).settings
    assert (settings.node.id, settings.cache.max_memory) == ("b", 3 * 2**19)
    assert settings.persistence.sync_policy == "no"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, encoding):
    saved = FILE.replace("\n", "\r\n").replace("8gb", "8 GB")
    assert from_text(tmp_path, saved, encoding=encoding) == from_text(tmp_path, FILE)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "cache:\n  max_memroy: 1GB",
            "unknown setting 'cache.max_memroy'; did you mean cache.max_m",
        ),
        ("cache:\n  max_memory: lots", "cache.max_memory .*'lots' is not a size"),
        ("cluster:\n  seeds: [a:b]", "cluster.seeds.0 .*not an address"),
        ("cluster:\n  consistency_level: quorum", "needs expect"),
        ("cluster:\n  key: hunter2", "at least 16 characters"),
        ("cluster:\n  key: 'hunter2", "line 2: not valid YAML"),
        ("node: {id: a}\nnode: {id: b}", "line 2: .*'node' appears twice"),
        ("cluster:\n  key: *hunter2", "line 2: .*put quotes round the value"),
        ("cluster:\n  key: !hunter2", "line 2: .*put quotes round the value"),
        ("auth: {tokens: [{id: a, token:hunter2, scopes: [read]}]}", "unknown setting"),
        ("auth: {allow_anonymous: !!bool hunter2}", "not valid YAML"),
        ("- a list", "should hold sections"),
    ],
)
def test_a_mistake_is_named_in_one_line(tmp_path, text, message):
    with pytest.raises(StartupError, match=message) as caught:
        from_text(tmp_path, text)
    assert "\n" not in str(caught.value) and "hunter2" not in str(caught.value)


def test_a_legacy_code_page_is_named(tmp_path):
    with pytest.raises(StartupError, match="line 3: not UTF-8"):
        from_text(tmp_path, FILE, encoding="cp1252")


def test_a_setting_with_no_effect_warns(tmp_path):
    loaded = from_text(tmp_path, "persistence:\n  retain_logs: 3", {"MURMUR_SEED": "x"})
    assert "persistence.retain_logs" in loaded.warnings[0]
    assert loaded.warnings[1] == "MURMUR_SEED has no effect; did you mean MURMUR_SEEDS?"
