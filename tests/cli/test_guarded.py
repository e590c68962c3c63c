"""The commands against a pair of nodes that ask for tokens."""

import json

from tests.cli.support import run


def test_only_the_backup_scope_moves_data_and_a_lost_node_degrades(cluster, tmp_path):
    scopes = {"all-else": ["read", "write", "admin"], "backup": ["backup"]}
    tokens = [{"id": name, "token": f"secret-{name}", "scopes": s} for name, s in scopes.items()]
    (auth := tmp_path / "auth.yaml").write_text(
        json.dumps({"tokens": tokens, "allow_anonymous": True})
    )
    first, second = cluster.start(2, "--auth-file", auth)
    first.redis().mset({f"k{n}": n for n in range(50)})
    file, where = tmp_path / "file", ("--url", first.url)
    for token in ("", "secret-all-else"):
        assert "scope `backup`" in run("backup", file, *where, code=1, MURMUR_AUTH_TOKEN=token)
    assert "scope `read`" in run("status", *where, code=3, MURMUR_AUTH_TOKEN="secret-backup")

    run("status", *where, "--wait", 60)
    second.kill()
    assert "Saved 50 keys" in run("backup", file, *where, MURMUR_AUTH_TOKEN="secret-backup")
    assert "Restored 50 keys" in run("restore", file, *where, MURMUR_AUTH_TOKEN="secret-backup")
    printed = run("status", *where, code=1)
    assert "is degraded" in printed and "1,024 partitions are short of copies" in printed
