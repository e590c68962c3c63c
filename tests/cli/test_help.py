"""Every command explains itself."""

import shlex
import subprocess
import sys

import click
import pytest
from click.testing import CliRunner

from murmurcache.cli import murmur
from node.version import VERSION
from tests.cli.support import run
from tests.support.processes import ROOT


def paths_under(command, path=()):
    yield path
    for name, child in getattr(command, "commands", {}).items():
        yield from paths_under(child, (*path, name))


@pytest.mark.parametrize("path", list(paths_under(murmur)), ids=" ".join)
def test_help_has_an_example_that_parses_and_the_manual_has_the_command(path):
    result, name = CliRunner().invoke(murmur, [*path, "--help"]), " ".join(["murmur", *path])
    example = " ".join(result.output.partition("Example:")[2].split())
    assert result.exit_code == 0 and name in example
    command, words = murmur, shlex.split(example[example.index(name) :].rstrip(")"))[1:]
    while isinstance(command, click.Group):
        command = command.commands[words.pop(0)]
    command.make_context(name, words)
    assert name in (ROOT / "docs" / "cli.md").read_text()


def test_version():
    assert run("--version") == f"murmur, version {VERSION}\n"


def test_the_light_commands_load_no_heavy_library():
    program = "import sys, murmurcache.cli; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", program], cwd=ROOT, text=True).split()
    assert not {"trio", "pydantic", "redis", "quart", "cryptography"} & set(loaded)
