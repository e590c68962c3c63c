"""The limits that every route and both lanes share."""

MAX_HEAD_BYTES = 16 * 1024
IDLE_TIMEOUT_S = 75.0  # Also bounds the wait for a TLS handshake and for a request's headers.
BODY_TIMEOUT_S = 60.0
REPLY_TIMEOUT_S = 300.0
SEND_STALL_S = 30.0
LINGER_S = 2.0  # How long a client that is still sending has to notice its last reply.
