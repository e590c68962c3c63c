"""The kinds of value that settings take."""

import ipaddress
from collections.abc import Callable
from typing import Annotated, Any, Literal

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    model_validator,
)

from node.settings.memory_share import parse_size_or_share
from node.settings.units import format_duration, format_size, parse_duration, parse_size

KB, MB, GB = 2**10, 2**20, 2**30
DEFAULT_GOSSIP_PORT = 7946


def _from_text(parse: Callable[[str], Any]) -> BeforeValidator:
    """A boolean becomes None and so is refused; Pydantic would take `true` for 1."""
    return BeforeValidator(
        lambda v: parse(v) if isinstance(v, str) else None if type(v) is bool else v
    )


def _ip_address(text: str) -> str:
    try:
        return str(ipaddress.ip_address("127.0.0.1" if text == "localhost" else text))
    except ValueError:
        raise ValueError(f"{text!r} is not an IP address") from None


def split_address(text: str, default_port: int = DEFAULT_GOSSIP_PORT) -> tuple[str, int]:
    """The host and port in `host`, `host:port`, `[::1]:port` or `id@host:port`."""
    address = text.strip().rpartition("@")[2]
    host, colon, port = address.rpartition(":")
    if not colon or address.endswith("]") or (":" in host and not host.startswith("[")):
        host, port = address, str(default_port)
    if not host or " " in host or not port.isdecimal() or not 0 < int(port) < 65536:
        raise ValueError(f"{text!r} is not an address such as 10.0.0.1:7946")
    return host.strip("[]"), int(port)


def join_address(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def _checked_address(text: str) -> str:
    split_address(text)
    return text.strip()


def _word(value: Any) -> Any:
    """YAML reads a bare `no` as false."""
    return "no" if value is False else value.strip().lower() if isinstance(value, str) else value


def _switch(value: Any) -> Any:
    return ("disabled", "hybrid")[value] if isinstance(value, bool) else _word(value)


Word = BeforeValidator(_word)
Size = Annotated[
    int,
    Field(ge=0, lt=2**60),
    _from_text(parse_size),
    PlainSerializer(format_size, when_used="json"),
]
SizeOrShare = Annotated[Size, _from_text(parse_size_or_share)]
EvictionPolicy = Annotated[Literal["s3fifo", "lru", "lfu", "fifo", "ttl", "noeviction"], Word]
Persistence = Annotated[Literal["hybrid", "aof", "snapshot", "disabled"], BeforeValidator(_switch)]
Seconds = Annotated[
    float,
    Field(ge=0, le=100 * 365 * 86400),
    _from_text(parse_duration),
    PlainSerializer(format_duration, when_used="json"),
]
Port = Annotated[int, Field(ge=1, le=65535)]
Name = Annotated[str, Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9_.-]*$", max_length=64)]
IpAddress = Annotated[str, AfterValidator(_ip_address)]
Addresses = Annotated[
    list[Annotated[str, AfterValidator(_checked_address)]],
    _from_text(lambda text: [part for part in text.split(",") if part.strip()]),
]


class Section(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, coerce_numbers_to_str=True, use_attribute_docstrings=True
    )

    @model_validator(mode="before")
    @classmethod
    def _skip_blanks(cls, given: Any) -> Any:
        """A key with nothing after it takes its default."""
        if not isinstance(given, dict):
            return given
        return {k: v for k, v in given.items() if v is not None or k not in cls.model_fields}
