"""The settings of Buck's artifact cache."""

from typing import Annotated

from pydantic import Field

from node.settings.types import GB, KB, Section, Size


class BuckSettings(Section):
    thrift_path: Annotated[str, Field(pattern=r"^(/[A-Za-z0-9_.~-]+)+$", max_length=256)] = (
        "/hybrid_thrift"
    )
    """Where the Thrift protocol is served: Buck's `hybrid_thrift_endpoint`."""
    max_artifact_size: Annotated[Size, Field(ge=KB)] = 2 * GB
    """The largest artifact, not counting its metadata."""
