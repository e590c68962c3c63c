"""Buck's Thrift types in the form of Apache Thrift's generated code, owing nothing to our IDL."""

from thrift.protocol.TBase import TBase
from thrift.Thrift import TType

FETCH, STORE, MULTI_FETCH, DELETE, CONTAINS = 100, 101, 102, 105, 107
MANIFEST_APPEND, MANIFEST_FETCH, MANIFEST_DELETE, MANIFEST_SET = 108, 109, 110, 111
HIT, MISS, SKIPPED, ERROR = 100, 101, 103, 104

BOOL, I32, I64, DOUBLE = ((t, None) for t in (TType.BOOL, TType.I32, TType.I64, TType.DOUBLE))
TEXT, BINARY = (TType.STRING, "UTF8"), (TType.STRING, "BINARY")
TEXT_MAP = TType.MAP, (*TEXT, *TEXT, False)


class Struct(TBase):
    def __init__(self, **given):
        for name in self.__slots__:
            setattr(self, name, given.pop(name, None))
        assert not given


def typed(kind):
    return kind if isinstance(kind, tuple) else (TType.STRUCT, [kind, kind.thrift_spec])


def list_of(kind):
    return TType.LIST, (*typed(kind), False)


def struct(**fields):
    spec = [None] * 256
    for name, (number, kind) in fields.items():
        ttype, inner = typed(kind)
        spec[number] = (number, ttype, name, inner, None)
    return type("Struct", (Struct,), {"__slots__": tuple(fields), "thrift_spec": tuple(spec)})


Empty = struct()
RuleKey = struct(hashString=(1, TEXT))
PayloadInfo = struct(sizeBytes=(1, I64))
Metadata = struct(
    ruleKeys=(1, list_of(RuleKey)),
    metadata=(2, TEXT_MAP),
    buildTarget=(3, TEXT),
    repository=(4, TEXT),
    artifactPayloadCrc32=(5, TEXT),
    scheduleType=(6, TEXT),
    artifactPayloadMd5=(7, TEXT),
    distributedBuildModeEnabled=(8, BOOL),
    producerId=(9, TEXT),
    buildTimeMs=(10, I64),
    producerHostname=(11, TEXT),
    sizeBytes=(12, I64),
    configuration=(13, TEXT),
)
Manifest = struct(key=(1, TEXT), values=(2, list_of(BINARY)))
# What a later client might add.
Novelty = struct(
    flag=(1, BOOL),
    ratio=(2, DOUBLE),
    raw=(3, BINARY),
    names=(4, TEXT_MAP),
    keys=(5, list_of(RuleKey)),
    flags=(6, list_of(BOOL)),
)
_SCOPE = {
    "repository": (2, TEXT),
    "scheduleType": (3, TEXT),
    "distributedBuildModeEnabled": (4, BOOL),
}
FetchRequest = struct(ruleKey=(1, RuleKey), **_SCOPE, novelty=(77, Novelty))
KeysRequest = struct(ruleKeys=(1, list_of(RuleKey)), **_SCOPE)
StoreRequest = struct(metadata=(1, Metadata))
WithManifest = struct(manifest=(1, Manifest))
ManifestKey = struct(manifestKey=(1, TEXT))
FetchResponse = struct(artifactExists=(1, BOOL), metadata=(2, Metadata))
FetchResult = struct(resultType=(1, I32), metadata=(2, Metadata))
Request = struct(
    type=(1, I32),
    buckBuildId=(2, TEXT),
    payloads=(100, list_of(PayloadInfo)),
    fetchRequest=(101, FetchRequest),
    storeRequest=(102, StoreRequest),
    multiFetchRequest=(103, KeysRequest),
    deleteRequest=(105, KeysRequest),
    multiContainsRequest=(107, KeysRequest),
    manifestAppendRequest=(108, WithManifest),
    manifestFetchRequest=(109, ManifestKey),
    manifestDeleteRequest=(110, ManifestKey),
    manifestSetRequest=(111, WithManifest),
    novelty=(200, Novelty),
)
Response = struct(
    wasSuccessful=(1, BOOL),
    errorMessage=(2, TEXT),
    type=(10, I32),
    payloads=(100, list_of(PayloadInfo)),
    fetchResponse=(101, FetchResponse),
    storeResponse=(102, Empty),
    multiFetchResponse=(103, struct(results=(1, list_of(FetchResult)))),
    deleteResponse=(105, Empty),
    multiContainsResponse=(107, struct(results=(1, list_of(struct(resultType=(1, I32)))))),
    manifestAppendResponse=(108, Empty),
    manifestFetchResponse=(109, WithManifest),
    manifestDeleteResponse=(110, Empty),
    manifestSetResponse=(111, Empty),
)
