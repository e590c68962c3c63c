"""The structs of `cache.thrift`."""

from pathlib import Path
from typing import Any

import thriftpy2

idl: Any = thriftpy2.load(Path(__file__).with_name("cache.thrift"))
