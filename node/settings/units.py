"""Sizes and durations as people write them."""

import re

_SIZE = re.compile(r"(\d{1,20}(?:\.\d+)?)\s*(?:([kmgt])i?)?b?", re.IGNORECASE)
_DURATION_PART = re.compile(r"(\d+(?:\.\d*)?|\.\d+)\s*(ns|us|µs|μs|ms|s|m|h|d)\s*")
_SECONDS = {"ns": 1e-9, "us": 1e-6, "µs": 1e-6, "μs": 1e-6, "ms": 1e-3, "s": 1, "m": 60}
_SECONDS |= {"h": 3600, "d": 86400}


def parse_size(text: str) -> int:
    """Bytes in `8gb`, `8 GB`, `1.5GiB` or `512`. Every unit is a power of 1,024."""
    match = _SIZE.fullmatch(text.strip())
    if match is None:
        raise ValueError(f"{text!r} is not a size such as 512MB or 8GB")
    power = " kmgt".index((match[2] or " ").lower())
    return int(float(match[1]) * (1 << 10 * power))


def parse_duration(text: str) -> float:
    """Seconds in `500ms`, `1h30m`, `7d` or a bare number of seconds."""
    lowered = text.strip().lower()
    if re.fullmatch(r"\d+(\.\d+)?", lowered):
        return float(lowered)
    if not lowered or _DURATION_PART.sub("", lowered):
        raise ValueError(f"{text!r} is not a duration such as 500ms, 30s or 1h30m")
    return sum(float(number) * _SECONDS[unit] for number, unit in _DURATION_PART.findall(lowered))


def format_size(size: int) -> str:
    """`45.2MB`, or `8GB` when the figure is whole."""
    power = min(max(size.bit_length() - 1, 0) // 10, 4)
    figure = f"{size / 1024**power:.1f}".removesuffix(".0")
    return figure + ("B", "KB", "MB", "GB", "TB")[power]


def format_duration(seconds: float) -> str:
    """`340ms`, `1h` or `2h34m12s`."""
    if 0 < seconds < 1:
        return f"{round(seconds * 1000, 3):g}ms"
    minutes, rest = divmod(round(seconds, 3), 60)
    hours, minutes = divmod(int(minutes), 60)
    parts = ((f"{hours}h", hours), (f"{minutes}m", minutes), (f"{round(rest, 3):g}s", rest))
    return "".join(text for text, amount in parts if amount) or "0s"
