"""Buck's Thrift protocol: a struct, then payloads. Only `endpoint` is imported at start."""
