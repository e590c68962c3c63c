"""The routes for operators."""

from functools import partial

from http_api.management import backup, events, figures, roster, topology, upkeep, vitals
from http_api.routing import Access, Route
from node.backup.wire import MAX_BODY_BYTES, ROOT
from node.identity.model import ADMIN, BACKUP, READ

_report = partial(Route, scope=READ)
_order = partial(Route, access=Access.WRITES, scope=ADMIN)
_transfer = partial(Route, max_body_bytes=MAX_BODY_BYTES, scope=BACKUP)
_backup = partial(_transfer, access=Access.READS)
_upload = partial(_transfer, max_body_bytes=2**63, streams_body=True)  # The disk cap bounds it.
_STORE = ROOT + "/stores/{store}"

ROUTES = (
    _report("stats", "GET", "/stats", figures.stats),
    _report("cache_config", "GET", "/config", figures.config),
    _report("dist_metrics", "GET", "/dist/metrics", figures.dist_metrics),
    _report("dist_owners", "GET", "/dist/owners", topology.owners),
    _report("members", "GET", "/cluster/members", topology.members),
    _report("ring", "GET", "/cluster/ring", topology.ring),
    _report("heartbeat", "GET", "/cluster/heartbeat", topology.heartbeat),
    _report("events", "GET", "/cluster/events", events.events),
    _report("vitals", "GET", "/cluster/vitals", vitals.vitals, access=Access.READS),
    _order("evict", "POST", "/evict", upkeep.evict),
    _order("trigger_expiration", "POST", "/trigger-expiration", upkeep.expire),
    _order("clear", "POST", "/clear", upkeep.clear),
    _order("drain", "POST", "/dist/drain", roster.drain),
    _order("remove", "POST", "/dist/remove/{node}", roster.remove),
    _order("recover", "POST", "/dist/recover", roster.recover),
    _backup("backup_contents", "GET", ROOT, backup.contents),
    _backup("backup_keys", "GET", _STORE + "/keys", backup.keys),
    _backup("backup_read", "POST", _STORE + "/read", backup.read),
    _backup("backup_read_part", "POST", _STORE + "/read-part", backup.read_part),
    _transfer("backup_read_blob", "POST", _STORE + "/read-blob", backup.read_blob),
    _order("restore_store", "PUT", _STORE, backup.ensure_store, scope=BACKUP),
    _transfer("restore_load", "POST", _STORE + "/load", backup.load),
    _upload("restore_blob", "POST", ROOT + "/blobs", backup.take_blob),
)
