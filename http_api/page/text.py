"""A client's bytes, in forms that hide nothing from a reader."""

_ROW_BYTES = 16


def printable(data: bytes) -> str:
    """One line, with escapes for what is not UTF-8, is invisible or would reorder the text."""
    text = data.decode(errors="backslashreplace")
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def shortened(data: bytes, most_bytes: int) -> str:
    return printable(data[:most_bytes]) + "…" * (len(data) > most_bytes)


def hex_dump(data: bytes) -> str:
    lines = []
    for offset in range(0, len(data), _ROW_BYTES):
        row = data[offset : offset + _ROW_BYTES]
        letters = "".join(chr(byte) if 32 <= byte < 127 else "." for byte in row)
        lines.append(f"{offset:04x}  {row.hex(' '):<{3 * _ROW_BYTES}} {letters}")
    return "\n".join(lines)
