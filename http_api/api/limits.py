"""The limits of `/api`."""

MAX_KEY_CHARACTERS = 250
MAX_VALUE_BYTES = 2**20
MAX_BATCH_ITEMS = 100
DEFAULT_TTL_HOURS = 1.0
MIN_TTL_MS = 1000
MAX_TTL_HOURS = 365 * 24
MAX_PUT_BODY_BYTES = 8 * 2**20  # JSON may spend six bytes on each byte of a value.
MAX_BATCH_BODY_BYTES = 32 * 2**20
