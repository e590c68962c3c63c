"""`python -m tests.fuzz TARGET SECONDS`, with atheris installed. It keeps what fails in found/."""

import sys
import tempfile
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["gossip", "node", "resp", "http_api", "thriftpy2"]):
    from tests.fuzz.targets import TARGETS

name, seconds = sys.argv[1:]
check, seeds = TARGETS[name]
found = Path(__file__).with_name("found")
found.mkdir(exist_ok=True)
corpus = Path(tempfile.mkdtemp())
for number, seed in enumerate(seeds):
    (corpus / str(number)).write_bytes(seed)
options = [f"-max_total_time={seconds}", f"-artifact_prefix={found}/{name}-", "-timeout=10"]
atheris.Setup([sys.argv[0], str(corpus), "-max_len=1500", *options], check)
atheris.Fuzz()
