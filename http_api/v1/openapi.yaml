openapi: 3.1.0
info:
  title: Murmur
  version: "1"
  description: |
    The HTTP port of a Murmur node. Any node serves any key, and `/v1`, `/api` and database 0 of
    the Redis protocol are the same data.

    A node with no credentials configured is open. Otherwise each operation needs the scope in its
    `x-scope`, and no scope implies another. A client certificate can stand in for `Authorization`.

    A `{key}` is all the rest of the path, percent-decoded once, so it may hold slashes. Every GET
    also takes HEAD. Every reply carries `X-Correlation-ID`, `X-Node-ID` and `X-Response-Time`.
  license: {name: MIT, identifier: MIT}
servers:
  - url: /
security:
  - {}
  - bearer: []
  - basic: []
tags:
  - {name: v1, description: "Raw values, versions and conditional requests."}
  - {name: api, description: Values as JSON.}
  - {name: stores, description: Named keyspaces.}
  - {name: status, description: Health and figures.}
  - {name: management, description: For operators.}

paths:
  /v1/cache/{key}:
    parameters:
      - $ref: "#/components/parameters/V1Key"
      - $ref: "#/components/parameters/IfMatch"
      - $ref: "#/components/parameters/IfNoneMatch"
    get:
      operationId: v1_get
      tags: [v1]
      x-scope: read
      summary: Read a value, as bytes or, if `Accept` names JSON, in an envelope
      responses:
        "200":
          description: The value.
          headers:
            ETag: {$ref: "#/components/headers/ETag"}
          content:
            application/octet-stream:
              schema: {type: string, format: binary}
            application/json:
              schema:
                allOf:
                  - $ref: "#/components/schemas/V1Entry"
                  - required: [key, value, value_encoding, version, node, owners]
                    properties:
                      node: {$ref: "#/components/schemas/NodeId"}
        "304": {$ref: "#/components/responses/NotModified"}
        "404": {$ref: "#/components/responses/V1NotFound"}
        "412": {$ref: "#/components/responses/V1PreconditionFailed"}
        4XX: {$ref: "#/components/responses/V1Refused"}
        5XX: {$ref: "#/components/responses/V1Failed"}
    head:
      operationId: v1_head
      tags: [v1]
      x-scope: read
      summary: Read what is known of a value, without the value
      responses:
        "200":
          description: The key exists. `Content-Length` is the size of its value.
          headers:
            ETag: {$ref: "#/components/headers/ETag"}
            X-Cache-Version: {required: true, schema: {$ref: "#/components/schemas/Version"}}
            X-Cache-Origin: {schema: {$ref: "#/components/schemas/NodeId"}}
            X-Cache-Last-Updated: {required: true, schema: {$ref: "#/components/schemas/Time"}}
            X-Cache-Ttl-Ms: {schema: {type: integer, minimum: 1}}
            X-Cache-Expires-At: {schema: {$ref: "#/components/schemas/Time"}}
            X-Cache-Owners: {description: Joined by commas., required: true, schema: {type: string}}
            X-Cache-Node: {required: true, schema: {$ref: "#/components/schemas/NodeId"}}
        "304": {$ref: "#/components/responses/NotModified"}
        4XX: {description: As for GET.}
        5XX: {description: As for GET.}
    put:
      operationId: v1_put
      tags: [v1]
      x-scope: write
      summary: Store the body as it is, whatever its content type
      parameters:
        - name: ttl
          in: query
          description: |
            A duration in Go's syntax. Absent, empty or zero, the key never expires. The pattern
            gives the usual forms; all others from zero to 292 years work too.
          allowEmptyValue: true
          example: 2h30m
          schema:
            type: string
            maxLength: 128
            pattern: '^(0|([0-9]{1,5}(\.[0-9]+)?h|[0-9]{1,6}(\.[0-9]+)?m|[0-9]{1,8}(\.[0-9]+)?s|[0-9]{1,11}(\.[0-9]+)?(ms|us|µs|ns)){0,6})$'
      requestBody:
        description: Up to 64 MB. An empty body stores an empty value.
        content:
          application/octet-stream:
            schema: {type: string, format: binary}
      responses:
        "200":
          description: The value is stored.
          headers:
            ETag: {$ref: "#/components/headers/ETag"}
          content:
            application/json:
              schema:
                type: object
                required: [key, stored, bytes, version, node, owners]
                properties:
                  key: {type: string}
                  stored: {const: true}
                  bytes: {$ref: "#/components/schemas/Count"}
                  ttl_ms: {type: integer, minimum: 1}
                  version: {$ref: "#/components/schemas/Version"}
                  node: {$ref: "#/components/schemas/NodeId"}
                  owners: {$ref: "#/components/schemas/Owners"}
        "412": {$ref: "#/components/responses/V1PreconditionFailed"}
        4XX: {$ref: "#/components/responses/V1Refused"}
        5XX: {$ref: "#/components/responses/V1Failed"}
    delete:
      operationId: v1_delete
      tags: [v1]
      x-scope: write
      summary: Delete a key
      responses:
        "200":
          description: The key is absent now, whether or not it was before.
          content:
            application/json:
              schema:
                allOf:
                  - $ref: "#/components/schemas/V1Placement"
                  - required: [deleted]
                    properties:
                      deleted: {const: true}
        "412": {$ref: "#/components/responses/V1PreconditionFailed"}
        4XX: {$ref: "#/components/responses/V1Refused"}
        5XX: {$ref: "#/components/responses/V1Failed"}

  /v1/cache/keys:
    get:
      operationId: v1_keys
      tags: [v1]
      x-scope: read
      summary: Browse the whole cluster's keys in byte order
      description: Each page looks at every key, so this is for people, not for a hot path.
      parameters:
        - name: q
          in: query
          description: |
            A prefix or, if it holds `*`, `?` or `[`, a glob by the rules of Go's `path.Match`, in
            which `*` and `?` stop at a slash.
          allowEmptyValue: true
          example: "user:*"
          schema:
            type: string
            maxLength: 1024
            pattern: '^([^*?\[]*|([^\[\\]|\\[\s\S]|\[(\^([^\\\]\-]|\\[\s\S])|[^\\\]\^\-]|\\[\s\S])(-([^\\\]\-]|\\[\s\S]))?(([^\\\]\-]|\\[\s\S])(-([^\\\]\-]|\\[\s\S]))?)*\])*)$'
        - name: cursor
          in: query
          description: The `next_cursor` of the page before.
          allowEmptyValue: true
          schema: {type: integer, minimum: 0, default: 0}
        - name: limit
          in: query
          description: Keys on a page. More than 500 counts as 500.
          allowEmptyValue: true
          schema: {type: integer, minimum: 1, default: 100}
        - name: max
          in: query
          description: Keys on all pages together. More than 50,000 counts as 50,000.
          allowEmptyValue: true
          schema: {type: integer, minimum: 1, default: 10000}
      responses:
        "200":
          description: One page.
          content:
            application/json:
              schema:
                type: object
                required: [keys, next_cursor, total_matched, truncated, node, partial_nodes]
                properties:
                  keys: {type: array, maxItems: 500, items: {type: string}}
                  next_cursor: {type: string, description: Empty on the last page.}
                  total_matched: {$ref: "#/components/schemas/Count"}
                  truncated: {type: boolean, description: The matches reached `max`.}
                  node: {$ref: "#/components/schemas/NodeId"}
                  partial_nodes:
                    description: The owners of partitions that did not answer and are left out.
                    type: array
                    items: {$ref: "#/components/schemas/NodeId"}
        4XX: {$ref: "#/components/responses/V1Refused"}
        5XX: {$ref: "#/components/responses/V1Failed"}

  /v1/cache/batch/get:
    post:
      operationId: v1_batch_get
      tags: [v1]
      x-scope: read
      summary: Read many keys, with up to 64 MB of values
      requestBody: {$ref: "#/components/requestBodies/V1Keys"}
      responses:
        "200":
          description: A result for each key, in order. One that could not be read has an `error`.
          content:
            application/json:
              schema:
                type: object
                required: [results, node]
                properties:
                  node: {$ref: "#/components/schemas/NodeId"}
                  results:
                    type: array
                    items:
                      allOf:
                        - $ref: "#/components/schemas/V1Entry"
                        - $ref: "#/components/schemas/V1Result"
                        - required: [found]
                          properties:
                            found: {type: boolean}
        4XX: {$ref: "#/components/responses/V1Refused"}
        5XX: {$ref: "#/components/responses/V1Failed"}

  /v1/cache/batch/put:
    post:
      operationId: v1_batch_put
      tags: [v1]
      x-scope: write
      summary: Store many values, each succeeding or failing by itself
      requestBody:
        required: true
        content:
          application/json:
            example:
              items:
                - {key: colour, value: teal, ttl_ms: 60000}
                - {key: icon, value: /wA=, value_encoding: base64}
            schema:
              type: object
              required: [items]
              properties:
                items:
                  type: array
                  maxItems: 10000
                  items:
                    description: An item fails if it lacks `key` or `value`, or has a bad one.
                    type: object
                    properties:
                      key: {type: string}
                      value: {type: [string, "null"]}
                      value_encoding:
                        description: "`base64` for bytes. With anything else the value is text."
                        type: [string, "null"]
                      ttl_ms:
                        description: Absent or zero, the key never expires. Below zero, it fails.
                        type: [number, "null"]
      responses:
        "200":
          description: A result for each item, in order.
          content:
            application/json:
              schema:
                type: object
                required: [results, node]
                properties:
                  node: {$ref: "#/components/schemas/NodeId"}
                  results:
                    type: array
                    items:
                      allOf:
                        - $ref: "#/components/schemas/V1Result"
                        - required: [stored]
                          properties:
                            stored: {type: boolean}
                            bytes: {$ref: "#/components/schemas/Count"}
        4XX: {$ref: "#/components/responses/V1Refused"}
        5XX: {$ref: "#/components/responses/V1Failed"}

  /v1/cache/batch/delete:
    post:
      operationId: v1_batch_delete
      tags: [v1]
      x-scope: write
      summary: Delete many keys, each succeeding or failing by itself
      requestBody: {$ref: "#/components/requestBodies/V1Keys"}
      responses:
        "200":
          description: A result for each key, in order. An absent key counts as deleted.
          content:
            application/json:
              schema:
                type: object
                required: [results, node]
                properties:
                  node: {$ref: "#/components/schemas/NodeId"}
                  results:
                    type: array
                    items:
                      allOf:
                        - $ref: "#/components/schemas/V1Result"
                        - required: [deleted]
                          properties:
                            deleted: {type: boolean}
        4XX: {$ref: "#/components/responses/V1Refused"}
        5XX: {$ref: "#/components/responses/V1Failed"}

  /v1/owners/{key}:
    parameters:
      - $ref: "#/components/parameters/V1Key"
    get:
      operationId: v1_owners
      tags: [v1]
      x-scope: read
      summary: Find where a key belongs, whether or not it exists
      responses:
        "200":
          description: Its owners.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/V1Placement"}
        4XX: {$ref: "#/components/responses/V1Refused"}
        5XX: {$ref: "#/components/responses/V1Failed"}

  /v1/me:
    get:
      operationId: v1_me
      tags: [v1]
      x-scope: read
      summary: Find out whom the node takes the caller for
      responses:
        "200":
          description: The caller.
          content:
            application/json:
              schema:
                type: object
                required: [id, scopes, capabilities]
                properties:
                  id: {type: string}
                  scopes: {type: array, items: {enum: [read, write, admin]}}
                  capabilities: {type: array, items: {$ref: "#/components/schemas/Capability"}}
        4XX: {$ref: "#/components/responses/V1Refused"}
        5XX: {$ref: "#/components/responses/V1Failed"}

  /v1/me/can:
    get:
      operationId: v1_can
      tags: [v1]
      x-scope: read
      summary: Ask about one capability
      parameters:
        - name: capability
          in: query
          required: true
          schema: {$ref: "#/components/schemas/Capability"}
      responses:
        "200":
          description: The answer.
          content:
            application/json:
              schema:
                type: object
                required: [capability, allowed]
                properties:
                  capability: {$ref: "#/components/schemas/Capability"}
                  allowed: {type: boolean}
        4XX: {$ref: "#/components/responses/V1Refused"}
        5XX: {$ref: "#/components/responses/V1Failed"}

  /v1/openapi.yaml:
    get:
      operationId: v1_openapi
      tags: [v1]
      x-scope: public
      security: []
      summary: Fetch this document
      responses:
        "200":
          description: OpenAPI 3.1.
          content:
            application/yaml: {}
        4XX: {$ref: "#/components/responses/V1Refused"}

  /api/cache/{key}:
    parameters:
      - $ref: "#/components/parameters/Key"
    get:
      operationId: cache_get
      tags: [api]
      x-scope: read
      summary: Read a value
      responses:
        "200":
          description: The value.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Found"}
        "404": {$ref: "#/components/responses/NotFound"}
        4XX: {$ref: "#/components/responses/Refused"}
        5XX: {$ref: "#/components/responses/Failed"}
    put:
      operationId: cache_put
      tags: [api]
      x-scope: write
      summary: Store a value
      requestBody:
        required: true
        content:
          application/json:
            example: {value: teal, ttl_hours: 2}
            schema: {$ref: "#/components/schemas/Submission"}
      responses:
        "200":
          description: The value is stored.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Stored"}
        4XX: {$ref: "#/components/responses/Refused"}
        5XX: {$ref: "#/components/responses/Failed"}
    delete:
      operationId: cache_delete
      tags: [api]
      x-scope: write
      summary: Delete a key
      responses:
        "200":
          description: The key existed.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Deleted"}
        "404": {$ref: "#/components/responses/NotFound"}
        4XX: {$ref: "#/components/responses/Refused"}
        5XX: {$ref: "#/components/responses/Failed"}

  /api/cache/batch/get:
    post:
      operationId: batch_get
      tags: [api]
      x-scope: read
      summary: Read many keys
      requestBody:
        required: true
        content:
          application/json:
            example: {keys: [colour, icon]}
            schema:
              type: object
              required: [keys]
              properties:
                keys: {type: array, maxItems: 100, items: {type: string}}
      responses:
        "200":
          description: A result for each key, in order.
          content:
            application/json:
              schema:
                type: object
                required: [results, total_requested, total_found]
                properties:
                  results:
                    type: array
                    items:
                      type: object
                      required: [key, found]
                      properties:
                        key: {type: string}
                        found: {type: boolean}
                        value: {}
                        encoding: {const: base64}
                        ttl_remaining: {$ref: "#/components/schemas/Remaining"}
                        error: {type: string}
                        code: {type: string}
                  total_requested: {$ref: "#/components/schemas/Count"}
                  total_found: {$ref: "#/components/schemas/Count"}
        4XX: {$ref: "#/components/responses/Refused"}
        5XX: {$ref: "#/components/responses/Failed"}

  /api/cache/batch/set:
    post:
      operationId: batch_set
      tags: [api]
      x-scope: write
      summary: Store many values, each succeeding or failing by itself
      requestBody:
        required: true
        content:
          application/json:
            example: {items: [{key: colour, value: teal, ttl_hours: 2}]}
            schema:
              type: object
              required: [items]
              properties:
                items:
                  type: array
                  maxItems: 100
                  items:
                    description: The body of a PUT, with a `key`. Anything else fails in its result.
      responses:
        "200":
          description: A result for each item, in order.
          content:
            application/json:
              schema:
                type: object
                required: [results, total_processed, total_successful]
                properties:
                  results:
                    type: array
                    items:
                      type: object
                      required: [key, success, replicated]
                      properties:
                        key: {type: string}
                        success: {type: boolean}
                        replicated: {type: boolean}
                        error: {type: string}
                        code: {type: string}
                  total_processed: {$ref: "#/components/schemas/Count"}
                  total_successful: {$ref: "#/components/schemas/Count"}
        4XX: {$ref: "#/components/responses/Refused"}
        5XX: {$ref: "#/components/responses/Failed"}

  /api/stores:
    get:
      operationId: stores_list
      tags: [stores]
      x-scope: read
      summary: List the stores
      responses:
        "200":
          description: Their names.
          content:
            application/json:
              schema:
                type: object
                required: [stores, total_count]
                properties:
                  stores: {type: array, items: {type: string}}
                  total_count: {$ref: "#/components/schemas/Count"}
        4XX: {$ref: "#/components/responses/Refused"}
        5XX: {$ref: "#/components/responses/Failed"}
    post:
      operationId: stores_create
      tags: [stores]
      x-scope: admin
      summary: Create a store on every node
      requestBody:
        required: true
        content:
          application/json:
            example: {name: carts, max_memory: 64MB, eviction_policy: lru}
            schema: {$ref: "#/components/schemas/NewStore"}
      responses:
        "201":
          description: The store exists.
          content:
            application/json:
              schema:
                type: object
                required: [success, store, config, message]
                properties:
                  success: {const: true}
                  store: {type: string}
                  config: {$ref: "#/components/schemas/StoreConfig"}
                  message: {type: string}
        "409": {$ref: "#/components/responses/Conflict"}
        4XX: {$ref: "#/components/responses/Refused"}
        5XX: {$ref: "#/components/responses/Failed"}

  /api/stores/{store}:
    parameters:
      - $ref: "#/components/parameters/Store"
    get:
      operationId: store_describe
      tags: [stores]
      x-scope: read
      summary: Describe a store
      responses:
        "200":
          description: "`total_items` spans the cluster; the other figures are this node's."
          content:
            application/json:
              schema:
                type: object
                required: [store, config, stats]
                properties:
                  store: {type: string}
                  config: {$ref: "#/components/schemas/StoreConfig"}
                  stats:
                    type: object
                    required: [total_items, total_memory, hit_count, miss_count, hit_rate,
                      eviction_count, expired_count]
                    properties:
                      total_items: {$ref: "#/components/schemas/Count"}
                      total_memory: {$ref: "#/components/schemas/Count"}
                      hit_count: {$ref: "#/components/schemas/Count"}
                      miss_count: {$ref: "#/components/schemas/Count"}
                      hit_rate: {type: number}
                      eviction_count: {$ref: "#/components/schemas/Count"}
                      expired_count: {$ref: "#/components/schemas/Count"}
        "404": {$ref: "#/components/responses/NotFound"}
        4XX: {$ref: "#/components/responses/Refused"}
        5XX: {$ref: "#/components/responses/Failed"}
    delete:
      operationId: store_drop
      tags: [stores]
      x-scope: admin
      summary: Drop a store and its keys; the built-in ones give 403
      responses:
        "200":
          description: The store is gone.
          content:
            application/json:
              schema:
                type: object
                required: [success, message]
                properties:
                  success: {const: true}
                  message: {type: string}
        "404": {$ref: "#/components/responses/NotFound"}
        4XX: {$ref: "#/components/responses/Refused"}
        5XX: {$ref: "#/components/responses/Failed"}

  /api/stores/{store}/cache/{key}:
    parameters:
      - $ref: "#/components/parameters/Store"
      - $ref: "#/components/parameters/Key"
    get:
      operationId: store_get
      tags: [stores]
      x-scope: read
      summary: Read a value
      responses:
        "200":
          description: The value.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Found"}
        "404": {$ref: "#/components/responses/NotFound"}
        4XX: {$ref: "#/components/responses/Refused"}
        5XX: {$ref: "#/components/responses/Failed"}
    put:
      operationId: store_put
      tags: [stores]
      x-scope: write
      summary: Store a value
      requestBody:
        required: true
        content:
          application/json:
            example: {value: teal, ttl_hours: 2}
            schema: {$ref: "#/components/schemas/Submission"}
      responses:
        "200":
          description: The value is stored.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Stored"}
        "404": {$ref: "#/components/responses/NotFound"}
        4XX: {$ref: "#/components/responses/Refused"}
        5XX: {$ref: "#/components/responses/Failed"}
    delete:
      operationId: store_delete
      tags: [stores]
      x-scope: write
      summary: Delete a key
      responses:
        "200":
          description: The key existed.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Deleted"}
        "404": {$ref: "#/components/responses/NotFound"}
        4XX: {$ref: "#/components/responses/Refused"}
        5XX: {$ref: "#/components/responses/Failed"}

  /api/filter/check/{key}:
    parameters:
      - $ref: "#/components/parameters/Key"
    get:
      operationId: filter_check
      tags: [status]
      x-scope: read
      summary: Compare the cuckoo filter's answer with the truth
      responses:
        "200":
          description: Both answers.
          content:
            application/json:
              schema:
                anyOf:
                  - type: object
                    required: [key, filter_says, actually_exists, false_positive]
                    properties:
                      key: {type: string}
                      filter_says: {type: boolean}
                      actually_exists: {type: boolean}
                      false_positive: {type: boolean}
                  - $ref: "#/components/schemas/FilterOff"
        4XX: {$ref: "#/components/responses/Refused"}
        5XX: {$ref: "#/components/responses/Failed"}

  /api/filter/stats:
    get:
      operationId: filter_stats
      tags: [status]
      x-scope: read
      summary: Read the cuckoo filter's figures
      responses:
        "200":
          description: This node's figures.
          content:
            application/json:
              schema:
                anyOf:
                  - type: object
                    required: [stats]
                    properties:
                      stats:
                        type: object
                        required: [size, capacity, load_factor, memory_usage, false_positive_rate]
                        properties:
                          size: {$ref: "#/components/schemas/Count"}
                          capacity: {$ref: "#/components/schemas/Count"}
                          load_factor: {type: number}
                          memory_usage: {$ref: "#/components/schemas/Count"}
                          false_positive_rate: {type: number}
                  - $ref: "#/components/schemas/FilterOff"
        4XX: {$ref: "#/components/responses/Refused"}
        5XX: {$ref: "#/components/responses/Failed"}

  /api/cluster/status:
    get:
      operationId: cluster_status
      tags: [status]
      x-scope: read
      summary: Describe the cluster
      responses:
        "200":
          description: The cluster as this node sees it.
          content:
            application/json:
              schema:
                type: object
                required: [cluster_name, node_id, cluster_size, nodes, replication_factor,
                  consistency_level, partitions, has_left]
                properties:
                  cluster_name: {type: string}
                  node_id: {$ref: "#/components/schemas/NodeId"}
                  cluster_size: {$ref: "#/components/schemas/Count"}
                  nodes:
                    type: array
                    items:
                      type: object
                      required: [id, address, status, role, zone, linked, primaries]
                      properties:
                        id: {$ref: "#/components/schemas/NodeId"}
                        address: {type: string}
                        status: {enum: [alive, suspect, dead, left]}
                        role: {enum: [active, draining, none]}
                        zone: {type: string}
                        linked: {type: boolean}
                        primaries: {$ref: "#/components/schemas/Count"}
                  replication_factor: {$ref: "#/components/schemas/Count"}
                  consistency_level: {enum: [eventual, quorum]}
                  partitions: {$ref: "#/components/schemas/Counters"}
                  has_left: {type: boolean}
        4XX: {$ref: "#/components/responses/Refused"}
        5XX: {$ref: "#/components/responses/Failed"}

  /api/cluster/members:
    get:
      operationId: cluster_members
      tags: [status]
      x-scope: read
      summary: List the members that gossip knows
      responses:
        "200":
          description: The members.
          content:
            application/json:
              schema:
                type: object
                required: [members, total_count]
                properties:
                  members:
                    type: array
                    items:
                      type: object
                      required: [node_id, address, port, status, metadata, last_seen, joined_at]
                      properties:
                        node_id: {$ref: "#/components/schemas/NodeId"}
                        address: {type: string}
                        port: {$ref: "#/components/schemas/Count"}
                        status: {enum: [0, 1, 2, 3], description: "Alive, suspect, dead or left."}
                        metadata: {type: object}
                        last_seen: {$ref: "#/components/schemas/Time"}
                        joined_at: {$ref: "#/components/schemas/Time"}
                  total_count: {$ref: "#/components/schemas/Count"}
        4XX: {$ref: "#/components/responses/Refused"}
        5XX: {$ref: "#/components/responses/Failed"}

  /api/node/metrics:
    get:
      operationId: node_metrics
      tags: [status]
      x-scope: read
      summary: Read this node's figures
      responses:
        "200":
          description: Figures since the node started.
          content:
            application/json:
              schema:
                type: object
                required: [node_id, uptime, cache_stats, replication_stats, persistence_stats,
                  filter_stats]
                properties:
                  node_id: {$ref: "#/components/schemas/NodeId"}
                  uptime: {type: string}
                  cache_stats:
                    type: object
                    required: [total_keys, memory_usage, hit_rate, operations_per_second]
                    properties:
                      total_keys: {$ref: "#/components/schemas/Count"}
                      memory_usage: {type: string}
                      hit_rate: {type: number}
                      operations_per_second: {type: number}
                  replication_stats:
                    type: object
                    required: [events_published, events_received, replication_lag_avg]
                    properties:
                      events_published: {$ref: "#/components/schemas/Count"}
                      events_received: {$ref: "#/components/schemas/Count"}
                      replication_lag_avg: {type: string}
                  persistence_stats:
                    type: object
                    required: [aof_size, last_snapshot, recovery_time]
                    properties:
                      aof_size: {type: string}
                      last_snapshot: {type: [string, "null"], format: date-time}
                      recovery_time: {type: string}
                  filter_stats:
                    type: object
                    required: [false_positive_rate, filter_size, total_insertions, total_lookups]
                    properties:
                      false_positive_rate: {type: number}
                      filter_size: {type: string}
                      total_insertions: {$ref: "#/components/schemas/Count"}
                      total_lookups: {$ref: "#/components/schemas/Count"}
        4XX: {$ref: "#/components/responses/Refused"}
        5XX: {$ref: "#/components/responses/Failed"}

  /api/config:
    get:
      operationId: config
      tags: [status]
      x-scope: admin
      summary: Read the settings in force
      responses:
        "200":
          description: The settings by section, with secrets masked.
          content:
            application/json:
              schema:
                type: object
                required: [node, network, cluster, cache]
                properties:
                  node: {type: object}
                  network: {type: object}
                  cluster: {type: object}
                  cache: {type: object}
        4XX: {$ref: "#/components/responses/Refused"}
        5XX: {$ref: "#/components/responses/Failed"}

  /health:
    get:
      operationId: health
      tags: [status]
      x-scope: public
      security: []
      summary: Ask whether the node is ready; it gives 503 if not
      responses:
        "200":
          description: It is ready.
          content:
            application/json:
              schema:
                type: object
                required: [healthy, node, cluster_size]
                properties:
                  healthy: {const: true}
                  node: {$ref: "#/components/schemas/NodeId"}
                  cluster_size: {$ref: "#/components/schemas/Count"}
        4XX: {$ref: "#/components/responses/Refused"}
        5XX: {$ref: "#/components/responses/Failed"}

  /healthz:
    get:
      operationId: healthz
      tags: [status]
      x-scope: public
      security: []
      summary: Ask whether the process answers
      responses:
        "200":
          description: It does.
          content:
            text/plain:
              schema: {type: string, const: ok}
        4XX: {$ref: "#/components/responses/Refused"}
        5XX: {$ref: "#/components/responses/Failed"}

  /metrics:
    get:
      operationId: metrics
      tags: [status]
      x-scope: read
      summary: Scrape the node
      responses:
        "200":
          description: Prometheus's text format.
          content:
            text/plain:
              schema: {type: string}
        4XX: {$ref: "#/components/responses/Refused"}
        5XX: {$ref: "#/components/responses/Failed"}

  /stats:
    get:
      operationId: stats
      tags: [management]
      x-scope: read
      summary: Summarise figures across stores, partitions and members
      responses:
        "200":
          description: A summary for each series.
          content:
            application/json:
              schema:
                type: object
                additionalProperties:
                  type: object
                  required: [Mean, Median, Min, Max, Values, Count, Sum, Variance]
                  properties:
                    Mean: {type: number}
                    Median: {type: number}
                    Min: {$ref: "#/components/schemas/Count"}
                    Max: {$ref: "#/components/schemas/Count"}
                    Values: {type: array, items: {$ref: "#/components/schemas/Count"}}
                    Count: {$ref: "#/components/schemas/Count"}
                    Sum: {$ref: "#/components/schemas/Count"}
                    Variance: {type: number}
        4XX: {$ref: "#/components/responses/Refused"}
        5XX: {$ref: "#/components/responses/Failed"}

  /config:
    get:
      operationId: cache_config
      tags: [management]
      x-scope: read
      summary: Read the memory and placement settings
      responses:
        "200":
          description: Sizes are in bytes.
          content:
            application/json:
              schema:
                type: object
                required: [capacity, allocation, maxCacheSize, evictionInterval,
                  expirationInterval, evictionAlgorithm, replication, virtualNodesPerNode]
                properties:
                  capacity: {$ref: "#/components/schemas/Count"}
                  allocation: {$ref: "#/components/schemas/Count"}
                  maxCacheSize: {$ref: "#/components/schemas/Count"}
                  evictionInterval: {type: string}
                  expirationInterval: {type: string}
                  evictionAlgorithm: {type: string}
                  replication: {$ref: "#/components/schemas/Count"}
                  virtualNodesPerNode: {$ref: "#/components/schemas/Count"}
        4XX: {$ref: "#/components/responses/Refused"}
        5XX: {$ref: "#/components/responses/Failed"}

  /dist/metrics:
    get:
      operationId: dist_metrics
      tags: [management]
      x-scope: read
      summary: Read the counters of replication and membership
      responses:
        "200":
          description: The counters by name.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Counters"}
        4XX: {$ref: "#/components/responses/Refused"}
        5XX: {$ref: "#/components/responses/Failed"}

  /dist/owners:
    get:
      operationId: dist_owners
      tags: [management]
      x-scope: read
      summary: Find where a key belongs
      parameters:
        - {name: key, in: query, required: true, schema: {type: string, minLength: 1}}
      responses:
        "200":
          description: Its owners.
          content:
            application/json:
              schema:
                type: object
                required: [key, owners]
                properties:
                  key: {type: string}
                  owners: {$ref: "#/components/schemas/Owners"}
        4XX: {$ref: "#/components/responses/Refused"}
        5XX: {$ref: "#/components/responses/Failed"}

  /cluster/members:
    get:
      operationId: members
      tags: [management]
      x-scope: read
      summary: List the members
      responses:
        "200":
          description: The members.
          content:
            application/json:
              schema:
                type: object
                required: [replication, virtualNodes, members]
                properties:
                  replication: {$ref: "#/components/schemas/Count"}
                  virtualNodes: {$ref: "#/components/schemas/Count"}
                  members:
                    type: array
                    items:
                      type: object
                      required: [ID, Address, State, Incarnation]
                      properties:
                        ID: {$ref: "#/components/schemas/NodeId"}
                        Address: {type: string}
                        State: {enum: [alive, suspect, dead]}
                        Incarnation: {$ref: "#/components/schemas/Count"}
        4XX: {$ref: "#/components/responses/Refused"}
        5XX: {$ref: "#/components/responses/Failed"}

  /cluster/ring:
    get:
      operationId: ring
      tags: [management]
      x-scope: read
      summary: List the partitions
      responses:
        "200":
          description: Each partition's number in hexadecimal, a colon and its first owner.
          content:
            application/json:
              schema:
                type: object
                required: [count, vnodes]
                properties:
                  count: {$ref: "#/components/schemas/Count"}
                  vnodes: {type: array, items: {type: string}}
        4XX: {$ref: "#/components/responses/Refused"}
        5XX: {$ref: "#/components/responses/Failed"}

  /cluster/heartbeat:
    get:
      operationId: heartbeat
      tags: [management]
      x-scope: read
      summary: Count probes, removals and elections won
      responses:
        "200":
          description: Counts since the node started.
          content:
            application/json:
              schema:
                type: object
                required: [heartbeatSuccess, heartbeatFailure, nodesRemoved,
                  readPrimaryPromote]
                properties:
                  heartbeatSuccess: {$ref: "#/components/schemas/Count"}
                  heartbeatFailure: {$ref: "#/components/schemas/Count"}
                  nodesRemoved: {$ref: "#/components/schemas/Count"}
                  readPrimaryPromote: {$ref: "#/components/schemas/Count"}
        4XX: {$ref: "#/components/responses/Refused"}
        5XX: {$ref: "#/components/responses/Failed"}

  /cluster/events:
    get:
      operationId: events
      tags: [management]
      x-scope: read
      summary: Follow the cluster
      description: |
        A `members` event comes first and after each change, and a `heartbeat` event each second.
        Their data are the replies of `/cluster/members` and `/cluster/heartbeat`.
      responses:
        "200":
          description: Server-sent events.
          content:
            text/event-stream:
              schema: {type: string}
        4XX: {$ref: "#/components/responses/Refused"}
        5XX: {$ref: "#/components/responses/Failed"}

  /evict:
    post:
      operationId: evict
      tags: [management]
      x-scope: admin
      summary: Evict down to this node's caps
      responses:
        "202":
          description: A round of eviction has run.
          content:
            application/json:
              schema:
                type: object
                required: [accepted]
                properties:
                  accepted: {const: true}
        4XX: {$ref: "#/components/responses/Refused"}
        5XX: {$ref: "#/components/responses/Failed"}

  /trigger-expiration:
    post:
      operationId: trigger_expiration
      tags: [management]
      x-scope: admin
      summary: Start this node's expiry pass now
      responses:
        "202":
          description: The pass is under way.
          content:
            application/json:
              schema:
                type: object
                required: [accepted]
                properties:
                  accepted: {const: true}
        4XX: {$ref: "#/components/responses/Refused"}
        5XX: {$ref: "#/components/responses/Failed"}

  /clear:
    post:
      operationId: clear
      tags: [management]
      x-scope: admin
      summary: Delete every key of the default store, on every node
      responses:
        "200":
          description: The store is empty.
          content:
            application/json:
              schema:
                type: object
                required: [cleared]
                properties:
                  cleared: {const: true}
        4XX: {$ref: "#/components/responses/Refused"}
        5XX: {$ref: "#/components/responses/Failed"}

  /dist/drain:
    post:
      operationId: drain
      tags: [management]
      x-scope: admin
      summary: Have this node hand over its data and exit
      responses:
        "200":
          description: The node is draining, which cannot be undone.
          content:
            application/json:
              schema:
                type: object
                required: [draining]
                properties:
                  draining: {const: true}
        "409": {$ref: "#/components/responses/Conflict"}
        4XX: {$ref: "#/components/responses/Refused"}
        5XX: {$ref: "#/components/responses/Failed"}

  /dist/remove/{node}:
    parameters:
      - $ref: "#/components/parameters/Node"
    post:
      operationId: remove
      tags: [management]
      x-scope: admin
      summary: Take a dead node off the roster
      responses:
        "200":
          description: Its copies will be rebuilt.
          content:
            application/json:
              schema:
                type: object
                required: [removed]
                properties:
                  removed: {type: string}
        "404": {$ref: "#/components/responses/NotFound"}
        "409": {$ref: "#/components/responses/Conflict"}
        4XX: {$ref: "#/components/responses/Refused"}
        5XX: {$ref: "#/components/responses/Failed"}

  /dist/recover:
    post:
      operationId: recover
      tags: [management]
      x-scope: admin
      summary: Revive partitions that have lost their majority, which may lose writes
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [accept_loss]
              properties:
                accept_loss: {const: true}
      responses:
        "200":
          description: How many are being revived, and the nodes given up.
          content:
            application/json:
              schema:
                type: object
                required: [partitions, removed]
                properties:
                  partitions: {$ref: "#/components/schemas/Count"}
                  removed: {type: array, items: {$ref: "#/components/schemas/NodeId"}}
        "409": {$ref: "#/components/responses/Conflict"}
        4XX: {$ref: "#/components/responses/Refused"}
        5XX: {$ref: "#/components/responses/Failed"}

  /cluster/vitals:
    get:
      operationId: vitals
      tags: [management]
      x-scope: read
      summary: Whether the cluster is well, as `murmur status` shows it
      responses:
        "200":
          description: Its state, what is amiss, and each member's figures.
          content:
            application/json:
              schema:
                type: object
                required: [state, problems, members, partitions]
                properties:
                  state: {enum: [well, degraded, down]}
                  problems: {type: array, items: {type: string}}
        4XX: {$ref: "#/components/responses/Refused"}
        5XX: {$ref: "#/components/responses/Failed"}

  /backup/v1:
    get:
      operationId: backup_contents
      tags: [management]
      x-scope: backup
      summary: List every store for a backup
      responses:
        "200": {description: "Done.", content: {application/vnd.msgpack: {}}}
        4XX: {$ref: "#/components/responses/Refused"}
        5XX: {$ref: "#/components/responses/Failed"}

  /backup/v1/blobs:
    post:
      operationId: restore_blob
      tags: [management]
      x-scope: backup
      summary: Take a blob for the records that follow
      requestBody: {content: {application/octet-stream: {}}}
      responses:
        "200": {description: "Done.", content: {application/vnd.msgpack: {}}}
        4XX: {$ref: "#/components/responses/Refused"}
        5XX: {$ref: "#/components/responses/Failed"}

  /backup/v1/stores/{store}:
    parameters:
      - $ref: "#/components/parameters/Store"
    put:
      operationId: restore_store
      tags: [management]
      x-scope: backup
      summary: Make a store unless it exists
      requestBody: {content: {application/vnd.msgpack: {}}}
      responses:
        "200": {description: "Done.", content: {application/vnd.msgpack: {}}}
        4XX: {$ref: "#/components/responses/Refused"}
        5XX: {$ref: "#/components/responses/Failed"}

  /backup/v1/stores/{store}/keys:
    parameters:
      - $ref: "#/components/parameters/Store"
    get:
      operationId: backup_keys
      tags: [management]
      x-scope: backup
      summary: List a page of keys
      responses:
        "200": {description: "Done.", content: {application/vnd.msgpack: {}}}
        4XX: {$ref: "#/components/responses/Refused"}
        5XX: {$ref: "#/components/responses/Failed"}

  /backup/v1/stores/{store}/read:
    parameters:
      - $ref: "#/components/parameters/Store"
    post:
      operationId: backup_read
      tags: [management]
      x-scope: backup
      summary: Read records
      requestBody: {content: {application/vnd.msgpack: {}}}
      responses:
        "200": {description: "Done.", content: {application/vnd.msgpack: {}}}
        4XX: {$ref: "#/components/responses/Refused"}
        5XX: {$ref: "#/components/responses/Failed"}

  /backup/v1/stores/{store}/read-part:
    parameters:
      - $ref: "#/components/parameters/Store"
    post:
      operationId: backup_read_part
      tags: [management]
      x-scope: backup
      summary: Read part of a large collection
      requestBody: {content: {application/vnd.msgpack: {}}}
      responses:
        "200": {description: "Done.", content: {application/vnd.msgpack: {}}}
        4XX: {$ref: "#/components/responses/Refused"}
        5XX: {$ref: "#/components/responses/Failed"}

  /backup/v1/stores/{store}/read-blob:
    parameters:
      - $ref: "#/components/parameters/Store"
    post:
      operationId: backup_read_blob
      tags: [management]
      x-scope: backup
      summary: Read a key's blob
      requestBody: {content: {application/vnd.msgpack: {}}}
      responses:
        "200": {description: "Done.", content: {application/octet-stream: {}}}
        4XX: {$ref: "#/components/responses/Refused"}
        5XX: {$ref: "#/components/responses/Failed"}

  /backup/v1/stores/{store}/load:
    parameters:
      - $ref: "#/components/parameters/Store"
    post:
      operationId: restore_load
      tags: [management]
      x-scope: backup
      summary: Write records
      requestBody: {content: {application/vnd.msgpack: {}}}
      responses:
        "200": {description: "Done.", content: {application/vnd.msgpack: {}}}
        4XX: {$ref: "#/components/responses/Refused"}
        5XX: {$ref: "#/components/responses/Failed"}

components:
  securitySchemes:
    bearer: {type: http, scheme: bearer, description: A configured token or an OIDC token.}
    basic: {type: http, scheme: basic}

  parameters:
    V1Key:
      name: key
      in: path
      required: true
      example: colour
      schema: {type: string, minLength: 1, maxLength: 1024}
    Key:
      name: key
      in: path
      required: true
      example: colour
      schema: {type: string, minLength: 1, maxLength: 250}
    Store:
      name: store
      in: path
      required: true
      example: default
      schema: {type: string, minLength: 1}
    Node:
      name: node
      in: path
      required: true
      schema: {$ref: "#/components/schemas/NodeId"}
    IfMatch:
      name: If-Match
      in: header
      description: Go ahead only if the key has one of these tags or, with `*`, exists.
      schema: {$ref: "#/components/schemas/Tags"}
    IfNoneMatch:
      name: If-None-Match
      in: header
      description: Go ahead only if the key has none of these tags or, with `*`, is absent.
      schema: {$ref: "#/components/schemas/Tags"}

  headers:
    ETag:
      description: The version, in quotes.
      required: true
      schema: {type: string, pattern: '^"[0-9]+"$'}

  requestBodies:
    V1Keys:
      required: true
      content:
        application/json:
          example: {keys: [colour, icon]}
          schema:
            type: object
            required: [keys]
            properties:
              keys: {type: array, maxItems: 10000, items: {type: string}}

  responses:
    NotModified:
      description: "`If-None-Match` names the current version."
      headers:
        ETag: {$ref: "#/components/headers/ETag"}
    V1NotFound:
      description: |
        The key is absent.
      content:
        application/json:
          schema: {$ref: "#/components/schemas/V1Error"}
    V1PreconditionFailed:
      description: |
        A condition does not hold, and nothing was changed.
      content:
        application/json:
          schema: {$ref: "#/components/schemas/V1Error"}
    V1Refused:
      description: |
        The request is malformed (400), lacks good credentials (401) or a scope (403), is too slow
        (408) or too large (413), or is one too many (429).
      content:
        application/json:
          schema: {$ref: "#/components/schemas/V1Error"}
    V1Failed:
      description: |
        The node is draining or cannot serve this now (503), or has met a fault (500). A write may
        have taken effect if `reason` is `UNCERTAIN`.
      content:
        application/json:
          schema: {$ref: "#/components/schemas/V1Error"}
    NotFound:
      description: |
        There is no such key, store or node.
      content:
        application/json:
          schema: {$ref: "#/components/schemas/Error"}
    Conflict:
      description: |
        The state of the cluster does not allow this.
      content:
        application/json:
          schema: {$ref: "#/components/schemas/Error"}
    Refused:
      description: |
        The request is malformed (400), lacks good credentials (401) or a scope (403), is too slow
        (408) or too large (413), or is one too many (429).
      content:
        application/json:
          schema: {$ref: "#/components/schemas/Error"}
    Failed:
      description: |
        The node cannot serve this now (503), or has met a fault (500).
      content:
        application/json:
          schema: {$ref: "#/components/schemas/Error"}

  schemas:
    Count: {type: integer, minimum: 0}
    Counters: {type: object, additionalProperties: {type: number}}
    Time: {type: string, format: date-time}
    NodeId: {type: string, minLength: 1}
    Owners:
      description: The nodes that placement gives the key to, its usual primary first.
      type: array
      items: {$ref: "#/components/schemas/NodeId"}
    Version:
      description: Rises with each write of a key.
      type: integer
      minimum: 1
      maximum: 9007199254740991
    Tags:
      type: string
      pattern: '^(\*|(W/)?"[!#-~]*"|[0-9]+)(, ?(\*|(W/)?"[!#-~]*"|[0-9]+))*$'
    Capability: {type: string, enum: [cache.read, cache.write, cache.admin]}
    V1Code: {enum: [BAD_REQUEST, NOT_FOUND, DRAINING, INTERNAL, UNAUTHORIZED]}
    V1Error:
      type: object
      required: [error, code]
      properties:
        error: {type: string}
        code: {$ref: "#/components/schemas/V1Code"}
        reason: {type: string, description: "A more exact code, where there is one."}
        detail: {type: string, description: Why the caller is not identified.}
    V1Placement:
      type: object
      required: [key, owners, node]
      properties:
        key: {type: string}
        owners: {$ref: "#/components/schemas/Owners"}
        node: {$ref: "#/components/schemas/NodeId"}
    V1Result:
      type: object
      required: [key]
      properties:
        key: {type: string}
        owners: {$ref: "#/components/schemas/Owners"}
        error: {type: string}
        code: {$ref: "#/components/schemas/V1Code"}
        reason: {type: string}
    V1Entry:
      type: object
      properties:
        key: {type: string}
        value: {type: string, contentEncoding: base64}
        value_encoding: {const: base64}
        version: {$ref: "#/components/schemas/Version"}
        origin: {type: string, description: The primary that ran the write.}
        last_updated: {$ref: "#/components/schemas/Time"}
        ttl_ms: {type: integer, minimum: 1, description: Absent if the key never expires.}
        expires_at: {$ref: "#/components/schemas/Time"}
        owners: {$ref: "#/components/schemas/Owners"}
    Error:
      type: object
      required: [error, code, success, timestamp, node, correlation_id]
      properties:
        error: {type: string}
        code: {type: string}
        success: {const: false}
        timestamp: {$ref: "#/components/schemas/Time"}
        node: {$ref: "#/components/schemas/NodeId"}
        correlation_id: {type: string}
    Remaining: {type: [string, "null"], pattern: "^[0-9]+s$", description: Null with no TTL.}
    Submission:
      type: object
      required: [value]
      properties:
        value: {description: "Any JSON, of up to 1 MB and 128 levels."}
        ttl_hours:
          description: By default the store's TTL, or else one hour.
          type: [number, "null"]
          minimum: 0.0002777
          maximum: 8760
        encoding: {enum: [base64, null]}
      anyOf:
        - properties:
            encoding: {const: null}
        - properties:
            value:
              type: string
              pattern: "^([A-Za-z0-9+/]{4})*([A-Za-z0-9+/]{2}==|[A-Za-z0-9+/]{3}=)?$"
    Found:
      type: object
      required: [key, value, ttl_remaining, success, data, local, node,
        correlation_id]
      properties:
        key: {type: string}
        value: {}
        encoding: {const: base64, description: Present if the value is not UTF-8.}
        ttl_remaining: {$ref: "#/components/schemas/Remaining"}
        success: {const: true}
        data: {type: object}
        local: {type: boolean}
        routed_to: {type: [string, "null"]}
        node: {$ref: "#/components/schemas/NodeId"}
        correlation_id: {type: string}
    Stored:
      type: object
      required: [key, value, ttl_hours, replicated, success, message, data, node,
        correlation_id]
      properties:
        key: {type: string}
        value: {}
        ttl_hours: {type: number}
        replicated: {type: boolean}
        success: {const: true}
        message: {type: string}
        data: {type: object}
        node: {$ref: "#/components/schemas/NodeId"}
        correlation_id: {type: string}
    Deleted:
      type: object
      required: [key, deleted, existed, replicated, success, message, node,
        correlation_id]
      properties:
        key: {type: string}
        deleted: {const: true}
        existed: {const: true}
        replicated: {type: boolean}
        success: {const: true}
        message: {type: string}
        node: {$ref: "#/components/schemas/NodeId"}
        correlation_id: {type: string}
    FilterOff:
      type: object
      required: [error]
      properties:
        error: {const: filter not enabled}
    NewStore:
      description: An option that is null or empty takes its default.
      type: object
      required: [name, max_memory]
      properties:
        name:
          description: Not all digits, as those name the numbered databases.
          type: string
          maxLength: 64
          pattern: "^([A-Za-z]|[0-9]+[A-Za-z_.-])[A-Za-z0-9_.-]*$"
          not: {const: default}
        max_memory:
          description: The cap on each node. Zero leaves only the node's own.
          type: [string, integer]
          pattern: "^[0-9]{1,9}(B|KB|MB|GB)?$"
          minimum: 0
          exclusiveMaximum: 1152921504606846976
        eviction_policy: {enum: [s3fifo, lru, lfu, fifo, ttl, noeviction, "", null]}
        default_ttl:
          description: A duration, or a number of seconds.
          type: [string, number, "null"]
          pattern: "^([0-9]{1,8}|([0-9]{1,4}(ms|s|m|h|d)){0,3})$"
          minimum: 0
          maximum: 3153600000
        cuckoo_filter: {enum: [true, false, 1, 0, "", null], default: true}
        persistence: {enum: [hybrid, aof, snapshot, disabled, true, false, "", null]}
        pinned:
          description: Whether the store is one partition.
          enum: [true, false, 1, 0, "", null]
          default: false
    StoreConfig:
      type: object
      required: [name, max_memory, eviction_policy, default_ttl, cuckoo_filter,
        persistence, pinned]
      properties:
        name: {type: string}
        max_memory: {type: string}
        eviction_policy: {enum: [s3fifo, lru, lfu, fifo, ttl, noeviction]}
        default_ttl: {type: string}
        cuckoo_filter: {type: boolean}
        persistence: {enum: [hybrid, disabled]}
        pinned: {type: boolean}
