"""Changing a running node's settings. A change is for this node, and lasts until it restarts."""

import logging
from dataclasses import replace
from typing import Any

from pydantic import ValidationError

from node.catalogue import DATABASES
from node.errors import Refusal
from node.persistence import Persistence
from node.runtime import Runtime
from node.settings.model import Settings

MAX_RERANKED_KEYS = 50_000  # A new policy takes in every key at once, and the node waits.


def revised(settings: Settings, name: str, value: Any) -> Settings:
    """With one setting, such as `cache.max_memory`, changed. A `ValueError` says why not."""
    part, field = name.split(".")
    section = getattr(settings, part)
    try:
        section = section.model_validate({**dict(section), field: value})
    except ValidationError as error:
        raise ValueError(error.errors()[0]["msg"]) from None
    return settings.model_copy(update={part: section})


def retune(runtime: Runtime, settings: Settings, sets_policy: bool) -> None:
    """Put revised settings in force, or raise a `Refusal` and change nothing."""
    node, policy = runtime.node, settings.cache.eviction_policy
    stores = [node.database.numbered[number] for number in range(DATABASES)]
    if not sets_policy or policy == stores[0].spec.eviction_policy:
        policy = None
    held = (len(shard.entries) for store in stores for shard in store.shards)
    if policy is not None and sum(held) > MAX_RERANKED_KEYS:
        cause = f"with over {MAX_RERANKED_KEYS} keys, the eviction policy changes only by a restart"
        raise Refusal("ERR", cause)
    if settings.persistence.sync_policy != runtime.settings.persistence.sync_policy:
        if not isinstance(runtime.persistence, Persistence):
            raise Refusal("ERR", "persistence is turned off on this node")
        runtime.persistence.set_sync_policy(settings.persistence.sync_policy)
    for store in stores:
        if policy is not None:
            node.database.reconfigure(store, replace(store.spec, eviction_policy=policy))
    node.cluster.memory.max_bytes = settings.cache.max_memory
    node.cluster.memory.is_due = True
    logging.getLogger().setLevel(settings.logging.level.upper())
    runtime.settings = node.settings = settings
