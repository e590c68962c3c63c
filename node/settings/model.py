"""Every setting, with its type, default and meaning."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from node.settings.auth import AuthSettings, Secret, TlsSettings
from node.settings.buck import BuckSettings
from node.settings.proxy import ProxySettings
from node.settings.types import (
    DEFAULT_GOSSIP_PORT,
    GB,
    KB,
    MB,
    Addresses,
    EvictionPolicy,
    IpAddress,
    Name,
    Persistence,
    Port,
    Seconds,
    Section,
    Size,
    SizeOrShare,
    Word,
)
from node.settings.verdant import VerdantSettings


class NodeSettings(Section):
    id: Name = "node-1"
    """This node's name, unique in its cluster."""
    data_dir: Path = Path("murmur-data")
    """The folder for the log, snapshots and the node's state."""
    zone: Annotated[str, Field(max_length=64)] = ""
    """Copies of a partition go to different zones where there are enough."""


class NetworkSettings(Section):
    bind_addr: IpAddress = "127.0.0.1"
    """The address that every listener binds and that peer traffic leaves from."""
    resp_bind_addr: IpAddress | None = None
    """Another address for the RESP listener."""
    http_bind_addr: IpAddress | None = None
    """Another address for the HTTP listener."""
    advertise_addr: Annotated[str, Field(max_length=253)] = ""
    """The host that peers call. By default the bind address, or an interface's for a wildcard."""
    resp_port: Port = 8080
    """The Redis protocol's port."""
    http_port: Port = 9080
    """The HTTP port."""
    cluster_port: Port | None = None
    """The port for clients of Redis Cluster, which route by slot. Off unless set."""
    gossip_port: Port = DEFAULT_GOSSIP_PORT
    """The port for gossip (UDP) and for peers (TCP)."""
    http_fast_lane: bool = True
    """Whether simple HTTP/1.1 requests are answered in the batch loop, ahead of Hypercorn."""
    insecure: bool = False
    """Whether to listen beyond loopback without credentials and a cluster key."""

    @property
    def resp_host(self) -> str:
        return self.resp_bind_addr or self.bind_addr

    @property
    def http_host(self) -> str:
        return self.http_bind_addr or self.bind_addr


class ClusterSettings(Section):
    name: Name = "murmur"
    """Nodes with another cluster name are ignored."""
    key: Secret | None = None
    """A secret of 16 characters or more that encrypts and authenticates all peer traffic."""
    seeds: Addresses = Field(default=[])
    """Gossip addresses of some nodes. They may be names, may be down and may include this node."""
    seed_dns: str = ""
    """A name whose every address is a seed."""
    seed_dns_port: Port | None = None
    """The port for `seed_dns`; by default the gossip port."""
    replication_factor: Annotated[int, Field(ge=1, le=9)] = 3
    """Copies of each partition."""
    consistency_level: Annotated[Literal["eventual", "quorum"], Word] = "eventual"
    """Whether both sides of a split go on (`eventual`) or only a majority does (`quorum`)."""
    expect: Annotated[int, Field(ge=1, le=1024)] | None = None
    """How many nodes found the cluster. Nothing is served until they have met."""
    cross_slot_transactions: bool = True
    """Whether a MULTI with no WATCH may span slots in eventual mode, atomic by partition."""
    request_timeout: Annotated[Seconds, Field(gt=0)] = 8
    """How long a request waits for its partition to have a primary."""
    remove_after: Annotated[Seconds, Field(ge=5)] = 900
    """A node that is dead for this long leaves the roster, and its copies are rebuilt."""
    transfer_rate: Annotated[Size, Field(ge=64 * KB)] = 64 * MB
    """Bytes a second that this node takes in for repair and rebalancing."""
    tombstone_max_age: Seconds = 86400
    """How long a tombstone is kept for an owner that is away."""

    @property
    def secret(self) -> str | None:
        return self.key.get_secret_value() if self.key else None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.key is not None and len(self.key.get_secret_value()) < 16:
            raise ValueError("key must have at least 16 characters")
        if self.consistency_level == "quorum" and self.expect is None:
            raise ValueError("quorum mode needs expect (--expect), the founding number of nodes")
        return self


class StoreSettings(Section):
    name: Name
    """What `SELECT` and `/api/stores` call it. `default` sets the options of database 0."""
    max_memory: SizeOrShare = 0
    """The store's cap on each node; 0 leaves only the node's."""
    default_ttl: Seconds = 0
    """The TTL of a key written without one; 0 for none."""
    eviction_policy: EvictionPolicy | None = None
    """By default `cache.eviction_policy`."""
    cuckoo_filter: bool = True
    """Whether a cuckoo filter answers misses for HTTP reads."""
    persistence: Persistence = "hybrid"
    """`disabled` keeps the store in memory only. `aof` and `snapshot` act as `hybrid` does."""
    pinned: bool = False
    """Whether the store is one partition, in which any keys may be combined."""

    @property
    def is_persistent(self) -> bool:
        return self.persistence != "disabled"

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.name.isdecimal():
            raise ValueError("a name cannot be a number; those are the databases")
        if self.name == "default" and self.pinned:
            raise ValueError("the default store cannot be pinned")
        return self


class CacheSettings(Section):
    max_memory: Annotated[SizeOrShare, Field(ge=16 * KB)] = GB
    """The cap on this node's data, with its overhead for each key: a size, or a share like 50%."""
    eviction_policy: EvictionPolicy | None = None
    """By default `s3fifo`, or `noeviction` in quorum mode."""
    max_stores: Annotated[int, Field(ge=1, le=64)] = 16
    """How many stores there may be, counting `default` and not the numbered databases."""
    default_ttl: Seconds = 0
    """The TTL of a key written without one; 0 for none."""
    cuckoo_filter: bool = True
    """Whether a cuckoo filter answers misses for HTTP reads."""
    cuckoo_filter_fpp: Annotated[float, Field(ge=1e-8, le=0.5)] = 0.01
    """The filter's highest false-positive rate."""


class PersistenceSettings(Section):
    enabled: bool = True
    """Whether data is logged. Without the log, a restarted node refills from its peers."""
    sync_policy: Annotated[Literal["always", "everysec", "no"], Word] = "everysec"
    """When the log is fsynced. A write always reaches the operating system before its reply."""
    sync_interval: Annotated[Seconds, Field(gt=0)] = 1
    """The time between fsyncs under `everysec`."""
    snapshot_interval: Seconds = 900
    """Compact at least this often while there are writes; 0 to go by size alone."""
    max_log_size: Annotated[Size, Field(ge=4 * KB)] = 100 * MB
    """Compact when the log is larger than both this and the last snapshot."""


class BlobSettings(Section):
    max_size: Annotated[Size, Field(ge=64 * KB)] = 10 * GB
    """The cap on this node's blobs. Past it, the least recently used go."""


class LimitSettings(Section):
    max_clients: Annotated[int, Field(ge=1)] = 10000
    """Open connections on each door."""
    max_value_size: Annotated[Size, Field(ge=KB, le=512 * MB)] = 64 * MB
    """The largest key or value over RESP."""
    script_time: Annotated[Seconds, Field(gt=0, le=60)] = 1
    """A Lua script is stopped after this. Peers give up on a node that is busy for 1.5 s."""
    script_memory: Annotated[Size, Field(ge=MB)] = 64 * MB
    """So is one that takes this much memory."""
    idle_timeout: Seconds = 3600
    """A RESP connection that sends nothing for this long is closed; 0 for never."""
    stall_timeout: Annotated[Seconds, Field(gt=0)] = 60
    """So is one that takes this long to log in, or to get on with a request or a reply."""


class LoggingSettings(Section):
    level: Annotated[Literal["debug", "info", "warn", "warning", "error"], Word] = "info"
    """The least severe message that is written."""
    format: Annotated[Literal["text", "json"], Word] = "text"
    """Readable lines, or one JSON object on each line. Both go to standard error."""


class Settings(Section):
    node: NodeSettings = NodeSettings()
    network: NetworkSettings = NetworkSettings()
    cluster: ClusterSettings = ClusterSettings()
    cache: CacheSettings = CacheSettings()
    stores: list[StoreSettings] = Field(default=[])
    """Named stores, made at start if they do not exist."""
    persistence: PersistenceSettings = PersistenceSettings()
    blobs: BlobSettings = BlobSettings()
    buck: BuckSettings = BuckSettings()
    verdant: VerdantSettings = VerdantSettings()
    proxy: ProxySettings = ProxySettings()
    auth: AuthSettings = AuthSettings()
    tls: TlsSettings = TlsSettings()
    limits: LimitSettings = LimitSettings()
    logging: LoggingSettings = LoggingSettings()

    @model_validator(mode="after")
    def _check(self) -> Self:
        persistent = self.persistence.enabled and all(s.is_persistent for s in self.stores)
        if self.cluster.consistency_level == "quorum" and not persistent:
            raise ValueError("quorum mode needs persistence, for every store")
        names = [store.name for store in self.stores]
        if len(set(names)) < len(names):
            raise ValueError("two stores have the same name")
        if len({"default", *names}) > self.cache.max_stores:
            raise ValueError("there are more stores than cache.max_stores")
        return self
