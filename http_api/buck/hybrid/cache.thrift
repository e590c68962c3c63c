// The part of Buck's cache protocol that Murmur reads and writes. Any other field is skipped.
// Field names matter as well as numbers, because simple_json goes by them.

enum Call {
  FETCH = 100
  STORE = 101
  MULTI_FETCH = 102
  DELETE_REQUEST = 105
  CONTAINS = 107
  MANIFEST_APPEND = 108
  MANIFEST_FETCH = 109
  MANIFEST_DELETE = 110
  MANIFEST_SET = 111
}

enum Fetched {
  HIT = 100
  MISS = 101
  SKIPPED = 103
  ERROR = 104
}

enum Presence {
  CONTAINS = 0
  DOES_NOT_CONTAIN = 1
  UNKNOWN_DUE_TO_TRANSIENT_ERRORS = 2
}

struct RuleKey { 1: optional string hashString }
struct PayloadInfo { 1: optional i64 sizeBytes }

struct ArtifactMetadata {
  1: optional list<RuleKey> ruleKeys
  2: optional map<string, string> metadata
  3: optional string buildTarget
  4: optional string repository
  5: optional string artifactPayloadCrc32
  6: optional string scheduleType
  7: optional string artifactPayloadMd5
  8: optional bool distributedBuildModeEnabled
  9: optional string producerId
  10: optional i64 buildTimeMs
  11: optional string producerHostname
  12: optional i64 sizeBytes
  13: optional string configuration
}

struct Manifest {
  1: optional string key
  2: optional list<binary> values
}

// Calls of the same shape share a struct.
struct Empty {}
struct OneKey { 1: optional RuleKey ruleKey }
struct ManyKeys { 1: optional list<RuleKey> ruleKeys }
struct OneArtifact { 1: optional ArtifactMetadata metadata }
struct OneManifest { 1: optional Manifest manifest }
struct ManifestKey { 1: optional string manifestKey }

struct FetchResponse {
  1: optional bool artifactExists
  2: optional ArtifactMetadata metadata
}

struct FetchResult {
  1: optional Fetched resultType
  2: optional ArtifactMetadata metadata
}

struct ContainsResult { 1: optional Presence resultType }
struct MultiFetchResponse { 1: optional list<FetchResult> results }
struct MultiContainsResponse { 1: optional list<ContainsResult> results }

struct Request {
  1: optional Call type
  100: optional list<PayloadInfo> payloads
  101: optional OneKey fetchRequest
  102: optional OneArtifact storeRequest
  103: optional ManyKeys multiFetchRequest
  105: optional ManyKeys deleteRequest
  107: optional ManyKeys multiContainsRequest
  108: optional OneManifest manifestAppendRequest
  109: optional ManifestKey manifestFetchRequest
  110: optional ManifestKey manifestDeleteRequest
  111: optional OneManifest manifestSetRequest
}

struct Response {
  1: optional bool wasSuccessful
  2: optional string errorMessage
  10: optional Call type
  100: optional list<PayloadInfo> payloads
  101: optional FetchResponse fetchResponse
  102: optional Empty storeResponse
  103: optional MultiFetchResponse multiFetchResponse
  105: optional Empty deleteResponse
  107: optional MultiContainsResponse multiContainsResponse
  108: optional Empty manifestAppendResponse
  109: optional OneManifest manifestFetchResponse
  110: optional Empty manifestDeleteResponse
  111: optional Empty manifestSetResponse
}
