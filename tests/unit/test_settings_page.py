"""docs/settings.md follows the model. To rewrite it: python -m tests.unit.test_settings_page"""

import json
from functools import reduce

from murmurcache.cli import SERVE_FLAGS
from node.settings.aliases import ALIASES, SHORT_NAMES, WITHOUT_EFFECT
from node.settings.model import Settings
from node.settings.sources import PREFIX, names
from tests.support.builds import ROOT

PAGE = ROOT / "docs" / "settings.md"
INTRODUCTION = """# Settings

Flags win over variables, which win over the YAML file (`--config` or `MURMUR_CONFIG`), which wins
over the defaults. Every setting has a variable: `cluster.seeds` is `MURMUR_CLUSTER_SEEDS`. Lists of
sections, such as `stores`, can be given only in the file. `murmur config validate --show FILE`
checks the result and prints it.

Sizes are written `512MB`, `8gb` or `1.5 GiB`, all in powers of 1,024. Durations are written
`500ms`, `1h30m` or `7d`. A file may be UTF-8, UTF-16 or UTF-32, and at most 1 MB.

| Setting | Default | Also | Meaning |
|---|---|---|---|
"""


def row(name):
    *sections, leaf = name.split(".")
    section = reduce(getattr, sections, Settings())
    default = section.model_dump(mode="json")[leaf]
    shown = default if isinstance(default, str) else json.dumps(default)
    others = [flag for flag, (_, setting, _) in SERVE_FLAGS.items() if setting == name]
    others += [PREFIX + short for short, setting in SHORT_NAMES.items() if setting == name]
    others += [variable for variable, setting in ALIASES.items() if setting == name]
    cells = [f"`{name}`", "" if default in (None, "", []) else f"`{shown}`"]
    cells += [
        ", ".join(f"`{other}`" for other in others),
        type(section).model_fields[leaf].description,
    ]
    return f"| {' | '.join(cells)} |\n"


def page():
    ignored = "".join(f"- `{name}`: {reason}.\n" for name, reason in WITHOUT_EFFECT.items())
    ending = (
        "\nThese are accepted, for files written for HyperCache, and warn that they have no effect:"
    )
    return f"{INTRODUCTION}{''.join(map(row, names()))}{ending}\n\n{ignored}"


def test_the_page_lists_every_setting_as_the_model_has_it():
    assert PAGE.read_text() == page(), __doc__


if __name__ == "__main__":
    PAGE.write_text(page())
