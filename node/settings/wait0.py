"""Reads a settings file that was written for wait0. It may hold Murmur's own sections too."""

from collections.abc import Callable
from typing import Any, get_args

from pydantic import BaseModel

from node.identity.model import EVERY_SCOPE, INVALIDATION
from node.settings.model import Settings
from node.settings.proxy import ProxyLoggingSettings

DEFAULT_PORT = 8080
_PROXY_SECTIONS = ("server", "storage", "rules", "urlsDiscover")

Tree = dict[str, Any]
Ignore = Callable[[str], None]  # Is told the name of each thing that is left out.


def is_for_wait0(document: Tree) -> bool:
    return "origin" in _section(document, "server")


def translate(document: Tree, ignore: Ignore) -> Tree:
    """The same settings as Murmur's file would give them. Takes `document` apart."""
    server = _section(document, "server")
    server["port"] = server.get("port") or DEFAULT_PORT
    server["invalidation"] = server.get("invalidation") or {}
    invalidation = _section(server, "invalidation")
    invalidation["enabled"] = invalidation.get("enabled") or False
    _gather_tokens(document, invalidation.pop("tokens", None), ignore)

    discovery = _section(document, "urlsDiscover")
    if delay := discovery.pop("initalDelay", None):
        discovery["initialDelay"] = discovery.get("initialDelay") or delay
    logging = _section(document, "logging")
    if logging.pop("log_revalidation_every", None):
        logging["log_warmup"] = True
    proxy = _section(document, "proxy")
    proxy |= {name: document.pop(name) for name in _PROXY_SECTIONS if name in document}
    proxy["logging"] = {
        n: logging.pop(n) for n in ProxyLoggingSettings.model_fields if n in logging
    }
    known: Tree = _known(document | {"proxy": proxy}, Settings, "", ignore)
    return known


def _section(parent: Tree, name: str) -> Tree:
    """What is not a section is left where it is, for the model to refuse."""
    section = parent.get(name)
    return section if isinstance(section, dict) else {}


def _gather_tokens(document: Tree, old_form: Any, ignore: Ignore) -> None:
    auth = _section(document, "auth")
    tokens = auth.get("tokens") or []
    if not isinstance(tokens, list):
        return
    for token in old_form if isinstance(old_form, list) else ():
        if isinstance(token, dict):
            role = str(token.pop("role", None) or "invalidate_all").strip()
            tokens.append(token | {"scopes": [INVALIDATION if role == "invalidate_all" else role]})
    if tokens:
        document["auth"] = auth | {"tokens": [t for t in tokens if _keeps_a_scope(t, ignore)]}


def _keeps_a_scope(token: Any, ignore: Ignore) -> bool:
    """wait0 takes any word for a scope."""
    if not (isinstance(token, dict) and isinstance(token.get("scopes"), list) and token["scopes"]):
        return True
    scopes = [str(scope).strip() for scope in token["scopes"]]
    token["scopes"] = [scope for scope in scopes if scope in EVERY_SCOPE]
    for scope in scopes:
        if scope not in EVERY_SCOPE:
            ignore(f"auth.tokens.scopes.{scope}")
    return bool(token["scopes"])


def _known(value: Any, annotation: Any, name: str, ignore: Ignore) -> Any:
    """`value` without the keys that its model does not have."""
    kinds = (annotation, *get_args(annotation))
    model = next((k for k in kinds if isinstance(k, type) and issubclass(k, BaseModel)), None)
    if model is not None and isinstance(value, list) and model is not annotation:
        return [_known(item, model, name, ignore) for item in value]
    if model is None or not isinstance(value, dict):
        return value
    kept = {}
    for key, inner in value.items():
        if key in model.model_fields:
            kept[key] = _known(inner, model.model_fields[key].annotation, f"{name}{key}.", ignore)
        else:
            ignore(f"{name}{key}".removeprefix("proxy."))
    return kept
