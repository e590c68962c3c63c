"""Serves the OpenAPI document."""

from importlib.resources import files

from http_api.messages import Request, Response

DOCUMENT = files("http_api.v1").joinpath("openapi.yaml").read_bytes()


async def document(_: Request) -> Response:
    return Response(200, DOCUMENT, "application/yaml")
