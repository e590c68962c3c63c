"""Other names for settings, and the settings of other servers that mean nothing here."""

from node.settings.types import KB

# `MURMUR_` plus one of these is the variable for the flag of the same name.
SHORT_NAMES = {
    "DATA_DIR": "node.data_dir",
    "ZONE": "node.zone",
    "BIND": "network.bind_addr",
    "ADVERTISE": "network.advertise_addr",
    "RESP_PORT": "network.resp_port",
    "HTTP_PORT": "network.http_port",
    "GOSSIP_PORT": "network.gossip_port",
    "CLUSTER_PORT": "network.cluster_port",
    "PROXY_PORT": "proxy.server.port",
    "ORIGIN": "proxy.server.origin",
    "SEEDS": "cluster.seeds",
    "REPLICATION_FACTOR": "cluster.replication_factor",
    "CONSISTENCY": "cluster.consistency_level",
    "EXPECT": "cluster.expect",
    "MAX_MEMORY": "cache.max_memory",
    "MAX_DISK": "blobs.max_size",
    "EVICTION_POLICY": "cache.eviction_policy",
    "INSECURE": "network.insecure",
    "FSYNC": "persistence.sync_policy",
    "LOG_LEVEL": "logging.level",
    "LOG_FORMAT": "logging.format",
}

ALIASES = {
    "HYPERCACHE_NODE_ID": "node.id",
    "HYPERCACHE_LOG_LEVEL": "logging.level",
    "HYPERCACHE_AUTH_TOKEN": "auth.token",
    "HYPERCACHE_AUTH_CONFIG": "auth.file",
    "HYPERCACHE_API_TLS_CERT": "tls.cert",
    "HYPERCACHE_API_TLS_KEY": "tls.key",
    "HYPERCACHE_API_TLS_CLIENT_CA": "tls.client_ca",
    "HYPERCACHE_OIDC_ISSUER": "auth.oidc.issuer",
    "HYPERCACHE_OIDC_AUDIENCE": "auth.oidc.audience",
    "HYPERCACHE_OIDC_IDENTITY_CLAIM": "auth.oidc.identity_claim",
    "HYPERCACHE_OIDC_SCOPE_CLAIM": "auth.oidc.scope_claim",
    "HYPERCACHE_SEEDS": "cluster.seeds",
    "HYPERCACHE_REPLICATION": "cluster.replication_factor",
    "HYPERCACHE_DEFAULT_MEMORY": "cache.max_memory",
    "HYPERCACHE_DEFAULT_TTL": "cache.default_ttl",
    "HYPERCACHE_DEFAULT_EVICTION": "cache.eviction_policy",
    "HYPERCACHE_MAX_STORES": "cache.max_stores",
    "HYPERCACHE_DEFAULT_CUCKOO": "cache.cuckoo_filter",
    "HYPERCACHE_CUCKOO_FILTER_FPP": "cache.cuckoo_filter_fpp",
    "HYPERCACHE_PERSISTENCE_ENABLED": "persistence.enabled",
    "WAIT0_INVALIDATE_DISK_CACHE_ON_START": "proxy.invalidate_disk_cache_on_start",
    "WAIT0_SEND_REVALIDATE_MARKERS": "proxy.send_revalidate_markers",
    "WAIT0_DASHBOARD_USERNAME": "proxy.dashboard.username",
    "WAIT0_DASHBOARD_PASSWORD": "proxy.dashboard.password",
    "WAIT0_DASHBOARD_RATE_LIMIT_RPM": "proxy.dashboard.rate_limit_rpm",
    "WAIT0_DASHBOARD_TRUST_PROXY_HEADERS": "proxy.dashboard.trust_proxy_headers",
    "WAIT0_DASHBOARD_TRUSTED_PROXY_CIDRS": "proxy.dashboard.trusted_proxy_cidrs",
}

# wait0's caps, each with the cap of the node that it gives and the least that this can be.
STAND_INS = {
    "proxy.storage.ram.max": ("cache.max_memory", 16 * KB),
    "proxy.storage.disk.max": ("blobs.max_size", 64 * KB),
}

_ONE_STRATEGY = "a node keeps both a log and snapshots, unless persistence.enabled is false"
_STANDARD_ERROR = "messages go to standard error"

WITHOUT_EFFECT = {
    "storage": "there is no separate storage engine",
    "persistence.strategy": _ONE_STRATEGY,
    "persistence.enable_aof": _ONE_STRATEGY,
    "persistence.compression_level": "snapshots are not compressed",
    "persistence.retain_logs": "a log is deleted once a snapshot replaces it",
    **{
        f"logging.{name}": _STANDARD_ERROR
        for name in (
            *("enable_console", "enable_file", "log_file", "log_dir"),
            *("buffer_size", "max_file_size", "max_files"),
        )
    },
}
