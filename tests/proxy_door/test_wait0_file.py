"""Settings files that were written for wait0."""

import pytest

from murmurcache.server import listeners_off
from node.errors import StartupError
from node.identity.security import load_security
from node.settings.sources import load

FILE = """
server:
  origin: http://localhost:3000//
  invalidation:
    enabled: true
    queue_size: 0
    tokens:
      - {id: old, token: old-secret, role: invalidate_all}
storage:
  ram: {max: 1.5G}
  disk: {max: '100mb'}
auth:
  tokens:
    - {id: new, token: new-secret, scopes: ["stats:read", "purge:all"]}
urlsDiscover:
  initalDelay: 20s
  rediscoverEvery: ''
  sitemaps: [sitemap.xml]
logging:
  log_revalidation_every: 1m
  level: debug
colour: blue
rules:
  - match: PathPrefix(/a) | PathPrefix(/b)
    expiration: 1h30m
    shade: red
    warmUp: {runEvery: 500ms, maxRequestsAtATime: 2}
"""
LEAST = "server:\n  origin: http://a.example\n"


def from_text(tmp_path, text, **environment):
    (tmp_path / "wait0.yaml").write_text(text)
    return load(None, {"WAIT0_CONFIG": str(tmp_path / "wait0.yaml"), **environment}, [])


def test_every_part_is_understood_and_unknown_keys_only_warn(tmp_path):
    loaded = from_text(tmp_path, FILE, WAIT0_SEND_REVALIDATE_MARKERS="false")
    settings, proxy = loaded.settings, loaded.settings.proxy
    assert (proxy.server.port, proxy.server.origin) == (8080, "http://localhost:3000")
    assert (settings.cache.max_memory, settings.blobs.max_size) == (3 * 2**29, 100 * 2**20)
    scopes = {token.id: token.scopes for token in settings.auth.tokens}
    assert scopes == {"new": ["stats:read"], "old": ["invalidation:write"]}
    assert (proxy.server.invalidation.queue_size, proxy.urlsDiscover.initialDelay) == (128, 20)
    assert proxy.urlsDiscover.sitemaps == ["/sitemap.xml"]
    assert proxy.logging.log_warmup and settings.logging.level == "debug"
    assert (proxy.rules[0].prefixes, proxy.rules[0].expiration) == ((b"/a", b"/b"), 5400)
    assert not (proxy.send_revalidate_markers or proxy.invalidate_disk_cache_on_start)
    unknown = [warning.split("'")[1] for warning in loaded.warnings]
    assert unknown == ["auth.tokens.scopes.purge:...", "colour", "rules.shade"]


def test_invalidation_is_off_unless_set_and_murmurs_caps_win(tmp_path):
    loaded = from_text(tmp_path, LEAST + "storage: {ram: {max: 1g}}", MURMUR_MAX_MEMORY="2g")
    assert not loaded.settings.proxy.server.invalidation.enabled
    assert loaded.settings.cache.max_memory == 2**31
    assert loaded.warnings == ["proxy.storage.ram.max has no effect: cache.max_memory is set"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("server: {origin: 'localhost:3000'}", "origin .*give a URL"),
        ("server: {origin: 'http://me:hunter2@a.example'}", "with no user"),
        ("server: {origin: }", "go together"),
        (LEAST + "rules: [{match: Host(a)}]", "rules.0.match .*not a match"),
        (LEAST + "rules: [{match: PathPrefix(/), warmUp: {runEvery: 1s}}]", "maxRequestsAtATime"),
        (LEAST + "  invalidation: {enabled: true}", "no token has the scope invalidation:write"),
        ("proxy: {server: {port: 1, origin: 'http://a', colour: 1}}", "unknown setting"),
    ],
)
def test_a_mistake_is_named(tmp_path, text, message):
    with pytest.raises(StartupError, match=message) as caught:
        load_security(from_text(tmp_path, text).settings)
    assert "hunter2" not in str(caught.value)


def test_a_default_listener_gives_way_and_a_chosen_one_does_not(tmp_path, caplog):
    assert listeners_off(from_text(tmp_path, LEAST).settings) == {"RESP"}
    assert "RESP stays off: the proxy has port 8080" in caplog.text
    assert listeners_off(from_text(tmp_path, LEAST + "  port: 9080").settings) == {"HTTP"}
    assert not listeners_off(from_text(tmp_path, LEAST, MURMUR_RESP_PORT="6379").settings)
    with pytest.raises(StartupError, match="cannot both have port 8080"):
        listeners_off(from_text(tmp_path, LEAST, MURMUR_RESP_PORT="8080").settings)
