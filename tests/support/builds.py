"""The two builds of Murmur that a test's processes can run: plain Python, and compiled."""

import fcntl
import hashlib
import os
import shutil
import subprocess
import sys
from functools import cache
from pathlib import Path

ROOT = Path(__file__).parents[2]
PACKAGES = ("gossip", "node", "resp", "http_api", "murmurcache")


def chosen():
    """The folder to import Murmur from. TEST_BUILD=compiled chooses the compiled build."""
    return compiled() if os.environ.get("TEST_BUILD") == "compiled" else ROOT


@cache
def compiled():
    """Installs the checkout into `build/`, unless it is there as it stands."""
    target = ROOT / "build" / "compiled"
    target.parent.mkdir(exist_ok=True)
    files = (path for name in PACKAGES for path in (ROOT / name).rglob("*"))
    sources = sorted(path for path in files if path.is_file() and path.suffix != ".pyc")
    digest = hashlib.sha256(b"".join(map(Path.read_bytes, [ROOT / "setup.py", *sources])))
    stamp = target / digest.hexdigest()
    with target.with_suffix(".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not stamp.exists():
            shutil.rmtree(target, ignore_errors=True)
            pip = [sys.executable, "-m", "pip", "install", "-v", "--no-deps"]
            pip += ["--no-build-isolation"]
            done = subprocess.run([*pip, "--target", target, ROOT], capture_output=True, text=True)
            assert list(target.rglob("*.so")), f"nothing was compiled:\n{done.stdout}{done.stderr}"
            stamp.touch()
    return target
