"""docs/redis.md follows the table. To rewrite its list: python -m tests.redis_clients.test_page"""

import re
from collections import defaultdict

from resp.commands.introspection import every_command
from tests.support.builds import ROOT

PAGE = ROOT / "docs" / "redis.md"
HEADING = "| Family | Commands |\n|---|---|\n"
TITLES = {
    "string": "Strings",
    "bitmap": "Bitmaps",
    "hash": "Hashes",
    "list": "Lists",
    "set": "Sets",
    "sorted-set": "Sorted sets",
    "generic": "Keys",
    "transactions": "Transactions",
    "scripting": "[Scripts](scripting.md)",
    "pubsub": "Pub/sub",
    "connection": "Connections",
    "server": "The node",
    "cluster": "[Cluster port](#the-cluster-port)",
}


def page():
    names = defaultdict(list)
    for command in every_command():
        if (command.handler or command.operation) and not command.name.endswith("|help"):
            names[TITLES[command.group]].append(f"`{command.name.upper().replace('|', ' ')}`")
    rows = "".join(
        f"| {title} | {', '.join(sorted(names[title]))} |\n" for title in TITLES.values()
    )
    text, found = re.subn(rf"{re.escape(HEADING)}(\|.*\n)*", HEADING + rows, PAGE.read_text())
    assert found == 1
    return text


def test_the_page_lists_every_command_as_the_table_has_it():
    assert PAGE.read_text() == page(), __doc__


if __name__ == "__main__":
    PAGE.write_text(page())
