"""COMMAND: the command table, as clients and redis-cli ask for it."""

import re
from collections.abc import Iterator
from typing import Any

from node.errors import Refusal
from node.pattern import matcher
from resp.arguments import Request, syntax_error
from resp.commands.server import family
from resp.session import Session
from resp.shapes import Members
from resp.table import COMMANDS, NO_KEYS, PLAIN, Command, Trait, find

MAX_NAMES = 1024

_GROUP_CATEGORIES = {
    "generic": "keyspace",
    "sorted-set": "sortedset",
    "transactions": "transaction",
}
_NO_CATEGORY = ("server", "cluster")
_ARGUMENT = re.compile(r"\[.*?\]+|\S+")


def every_command() -> Iterator[Command]:
    for command in COMMANDS.values():
        yield command
        yield from command.subcommands.values()


def describe_all(session: Session, request: Request) -> list[Any]:
    return [_description(command) for command in COMMANDS.values()]


family.container("COMMAND", "Describe every command.", arity=-1).handler = describe_all


@family.local("COMMAND COUNT", 2, PLAIN)
def command_count(session: Session, request: Request) -> int:
    """Count the commands."""
    return len(COMMANDS)


@family.local("COMMAND LIST [FILTERBY PATTERN|ACLCAT|MODULE value]", -2, PLAIN)
def command_list(session: Session, request: Request) -> list[bytes]:
    """Name the commands."""
    chosen = list(every_command())
    match [word.lower() for word in request[2:]]:
        case []:
            pass
        case [b"filterby", b"pattern", pattern]:
            chosen = [each for each in chosen if matcher(pattern)(each.name.encode())]
        case [b"filterby", b"aclcat", name]:
            chosen = [each for each in chosen if name in map(str.encode, _categories(each))]
        case [b"filterby", b"module", _]:
            chosen = []
        case _:
            raise syntax_error()
    return [command.name.encode() for command in chosen]


@family.local("COMMAND INFO [name ...]", -2, PLAIN)
def command_info(session: Session, request: Request) -> list[Any]:
    """The arity, flags and key positions of commands."""
    return [command and _description(command) for command in _named(request[2:])]


@family.local("COMMAND DOCS [name ...]", -2, PLAIN)
def command_docs(session: Session, request: Request) -> dict[bytes, Any]:
    """The syntax and summary of commands."""
    return {each.name.encode(): _documentation(each) for each in _named(request[2:]) if each}


@family.local("COMMAND GETKEYS command argument [argument ...]", -4, PLAIN)
def command_getkeys(session: Session, request: Request) -> list[bytes]:
    """The keys in a command."""
    try:
        command = find(request[2:])
    except Refusal:
        raise Refusal("ERR", "Invalid command specified") from None
    if command.keys is NO_KEYS:
        raise Refusal("ERR", "The command has no key arguments")
    if len(request) - 2 not in command.lengths:
        raise Refusal("ERR", "Invalid number of arguments specified for command")
    return command.keys.of(request[2:])


def _named(names: list[bytes]) -> list[Command | None]:
    if len(names) > MAX_NAMES:
        raise Refusal("ERR", f"at most {MAX_NAMES} commands can be described at once")
    known = {command.name.encode(): command for command in every_command()}
    return [known.get(name.lower()) for name in names or COMMANDS]


def _description(command: Command) -> list[Any]:
    keys = command.keys
    return [
        command.name.encode(),
        command.arity,
        Members(str(trait.name).lower() for trait in command.traits),
        keys.first,
        keys.last,
        keys.step,
        Members(f"@{category}" for category in _categories(command)),
        Members(),
        Members([] if not keys.step else [_key_specification(command)]),
        [_description(subcommand) for subcommand in command.subcommands.values()],
    ]


def _categories(command: Command) -> list[str]:
    traits = command.traits
    applies = {
        "read": Trait.READONLY in traits,
        "write": Trait.WRITE in traits,
        _GROUP_CATEGORIES.get(command.group, command.group): command.group not in _NO_CATEGORY,
        "blocking": Trait.BLOCKING in traits,
        "admin": Trait.ADMIN in traits,
        "fast" if Trait.FAST in traits else "slow": True,
    }
    return [category for category, holds in applies.items() if holds]


def _key_specification(command: Command) -> dict[bytes, Any]:
    keys = command.keys
    last = keys.last if keys.last < 0 else keys.last - keys.first
    return {
        b"flags": Members(["RW" if command.writes else "RO"]),
        b"begin_search": {b"type": b"index", b"spec": {b"index": keys.first}},
        b"find_keys": {
            b"type": b"range",
            b"spec": {b"lastkey": last, b"keystep": keys.step, b"limit": 0},
        },
    }


def _documentation(command: Command) -> dict[bytes, Any]:
    words = _ARGUMENT.findall(command.syntax)[command.name.count("|") + 1 :]
    page: dict[bytes, Any] = {
        b"summary": command.summary.encode(),
        b"group": command.group.encode(),
        b"arguments": [
            {b"name": word.encode(), b"type": b"key" if word == "key" else b"string"}
            for word in words
        ],
    }
    if command.subcommands:
        page[b"subcommands"] = {
            each.name.encode(): _documentation(each) for each in command.subcommands.values()
        }
    return page
