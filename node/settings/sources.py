"""Where settings come from: flags over variables over a YAML file over defaults."""

import codecs
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from operator import attrgetter
from pathlib import Path
from typing import Any

import yaml
from pydantic import BaseModel, ValidationError

from node.errors import StartupError
from node.settings import wait0
from node.settings.aliases import ALIASES, SHORT_NAMES, STAND_INS, WITHOUT_EFFECT
from node.settings.model import Settings

MAX_FILE_BYTES = 2**20
PREFIX = "MURMUR_"
CONFIG_VARIABLES = ("MURMUR_CONFIG", "WAIT0_CONFIG")
_QUOTED_WORD = re.compile(r"(?:(?<=alias )|(?<=tag )|(?<=handle )|(?<=anchor ))['\"].*")
_PLAINER = {
    "extra_forbidden": "unknown setting",
    "string_pattern_mismatch": "a name takes only ASCII letters, digits, '_', '.' and '-'",
}

Layer = list[tuple[str, Any, str]]  # A setting's dotted name, its value and where that came from.


@dataclass(frozen=True)
class Loaded:
    settings: Settings
    warnings: list[str]


def names(model: type[BaseModel] = Settings, prefix: str = "") -> Iterator[str]:
    for name, field in model.model_fields.items():
        if isinstance(field.annotation, type) and issubclass(field.annotation, BaseModel):
            yield from names(field.annotation, f"{prefix}{name}.")
        else:
            yield prefix + name


def variable_for(name: str) -> str:
    return PREFIX + name.upper().replace(".", "_")


def load(file: Path | None, environment: Mapping[str, str], flags: Layer) -> Loaded:
    warnings: list[str] = []
    file = file or next(
        (Path(environment[v]) for v in CONFIG_VARIABLES if environment.get(v)), None
    )
    layer = _from_file(file, warnings) if file else []
    layer += _from_environment(environment, warnings) + flags
    settings = _validated(layer)
    if stand_ins := _stand_ins(settings, {name for name, _, _ in layer}, warnings):
        settings = _validated(stand_ins + layer)
    for store in settings.stores:
        if store.persistence in ("aof", "snapshot"):
            warnings.append(f"persistence {store.persistence} acts as hybrid in store {store.name}")
    if settings.auth.token and settings.auth.file:
        warnings.append("auth.token has no effect: auth.file replaces it")
    return Loaded(settings, warnings)


def _validated(layer: Layer) -> Settings:
    tree: dict[str, Any] = {}
    for name, value, _ in layer:
        *sections, leaf = name.split(".")
        branch = tree
        for section in sections:
            branch = branch.setdefault(section, {})
        branch[leaf] = value
    try:
        return Settings.model_validate(tree)
    except ValidationError as error:
        raise StartupError(explain(error, {name: origin for name, _, origin in layer})) from None


def _stand_ins(settings: Settings, given: set[str], warnings: list[str]) -> Layer:
    layer: Layer = []
    for stand_in, (name, least) in STAND_INS.items():
        size = attrgetter(stand_in)(settings)
        if size and name in given:
            warnings.append(f"{stand_in} has no effect: {name} is set")
        elif size:
            layer.append((name, max(size, least), stand_in))
    return layer


def read_yaml(path: Path) -> dict[str, Any]:
    """A YAML mapping, in any Unicode encoding that it marks. Errors never quote its content."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise StartupError(f"cannot read {path}: {error.strerror}") from None
    if len(data) > MAX_FILE_BYTES:
        raise StartupError(f"{path} is larger than {MAX_FILE_BYTES} bytes")
    try:
        document = yaml.load(_decode(data, path), _Loader)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        problem = _QUOTED_WORD.sub("there; put quotes round the value", error.problem or "")
        raise StartupError(f"{path}{line}: not valid YAML: {problem}") from None
    except StartupError:
        raise
    except Exception:  # An explicit tag can make a constructor raise nearly anything.
        raise StartupError(
            f"{path} is not valid YAML: it holds a character or value that YAML forbids"
        ) from None
    if not isinstance(document, dict | None):
        raise StartupError(f"{path} should hold sections such as 'cluster:' at its top")
    return document or {}


class _Loader(yaml.SafeLoader):
    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        """YAML would let the second of two equal keys silently win."""
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    problem = f"{key.value!r} appears twice"
                    raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
                seen.add(key.value)
        return super().construct_mapping(node, deep)


def _decode(data: bytes, path: Path) -> str:
    encoding = "utf-8-sig"
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        return data.decode(encoding).removesuffix("\x1a").replace(":\xa0", ": ")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise StartupError(f"{path}, line {line}: not UTF-8 text; save it as UTF-8") from None


def _from_file(path: Path, warnings: list[str]) -> Layer:
    known = list(names())
    layer: Layer = []

    def walk(name: str, value: Any) -> None:
        if name in WITHOUT_EFFECT:
            warnings.append(f"{name} in {path} has no effect: {WITHOUT_EFFECT[name]}")
        elif name in known:
            layer.extend([(name, value, str(path))] * (value is not None))
        elif not any(other.startswith(f"{name}.") for other in (*known, *WITHOUT_EFFECT)):
            raise StartupError(
                f"{path}: unknown setting {_without_value(name)!r}{_suggestion(name, known)}"
            )
        elif isinstance(value, dict | None):
            for key, inner in (value or {}).items():
                walk(f"{name}.{key}", inner)
        else:
            raise StartupError(f"{path}: {name} should be a section of settings")

    def ignore(name: str) -> None:
        warnings.append(f"{_without_value(name)!r} in {path} has no effect: it is unknown")

    document = read_yaml(path)
    if wait0.is_for_wait0(document):
        document = wait0.translate(document, ignore)
    for section, content in document.items():
        walk(str(section), content)
    return layer


def _from_environment(environment: Mapping[str, str], warnings: list[str]) -> Layer:
    ours = {variable_for(name): name for name in names()}
    ours = {PREFIX + short: name for short, name in SHORT_NAMES.items()} | ours
    layer: Layer = [
        (name, environment[variable], variable)
        for variable, name in (ALIASES | ours).items()
        if environment.get(variable)
    ]
    for variable in sorted(environment.keys() - ours - ALIASES.keys() - {*CONFIG_VARIABLES}):
        if variable.startswith((PREFIX, "HYPERCACHE_", "WAIT0_DASHBOARD_")):
            warnings.append(f"{variable} has no effect{_suggestion(variable, list(ours))}")
    return layer


def _without_value(name: str) -> str:
    """In `{token:abc}` the missing space makes a secret part of the key."""
    return re.sub(r"([:= ]).*", r"\1...", name, flags=re.DOTALL)


def _suggestion(word: str, known: list[str]) -> str:
    sections = {name.partition(".")[0] for name in known}
    close = get_close_matches(word, [*known, *sections], n=1, cutoff=0.7)
    return f"; did you mean {close[0]}?" if close else ""


def explain(error: ValidationError, origins: dict[str, str]) -> str:
    first = error.errors(include_input=False)[0]
    name = _without_value(".".join(str(part) for part in first["loc"]))
    origin = next((origins[n] for n in origins if f"{name}.".startswith(f"{n}.")), None)
    message = first["msg"].removeprefix("Value error, ")
    message = _PLAINER.get(first["type"], message)
    where = f"{name} (from {origin})" if origin else name or "settings"
    return f"{where}: {message[0].lower()}{message[1:]}"
