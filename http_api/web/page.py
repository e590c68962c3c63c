"""A page as one reply: its styles and scripts are inlined, and nothing else may load or run."""

import base64
import hashlib
import html
import re
from functools import cached_property
from pathlib import Path

from http_api.messages import Response

_HERE = Path(__file__).parent
_SHARED = ("uplot.min.css", "style.css", "uplot.min.js", "charts.js")
_PLACEHOLDER = re.compile(r"\{\{(\w+)\}\}")


class WebPage:
    """`template` is HTML. Its `{{styles}}` and `{{scripts}}` become the shared assets and then
    `assets`; any other `{{name}}` is text, given to `response`. Files are read at first use.
    """

    def __init__(self, template: Path, *assets: Path) -> None:
        self._template = template
        self._assets = [*(_HERE / name for name in _SHARED), *assets]

    def response(self, **texts: str) -> Response:
        template, markup, policy = self._parts
        values = {name: html.escape(text) for name, text in texts.items()} | markup
        body = _PLACEHOLDER.sub(lambda match: values[match[1]], template)
        headers = [("Content-Security-Policy", policy), ("Referrer-Policy", "same-origin")]
        return Response(200, body.encode(), "text/html; charset=utf-8", headers)

    @cached_property
    def _parts(self) -> tuple[str, dict[str, str], str]:
        styles, scripts = self._joined(".css"), self._joined(".js")
        markup = {"styles": f"<style>{styles}</style>", "scripts": f"<script>{scripts}</script>"}
        policy = (
            f"default-src 'none'; style-src {_hash(styles)}; script-src {_hash(scripts)}; "
            "connect-src 'self'; img-src data:; base-uri 'none'; form-action 'none'; "
            "frame-ancestors 'none'"
        )
        return self._template.read_text("utf-8"), markup, policy

    def _joined(self, suffix: str) -> str:
        return "\n".join(path.read_text("utf-8") for path in self._assets if path.suffix == suffix)


def _hash(source: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(source.encode()).digest()).decode()}'"
