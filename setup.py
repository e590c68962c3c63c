"""Compiles the hot modules with mypyc where there is a C compiler, and does without elsewhere.

An editable install, or MURMURCACHE_PURE=1, is never compiled.
"""

import atexit
import os
import shutil
import sys
import tempfile
from pathlib import Path

from setuptools import setup
from setuptools.command.build_ext import build_ext

HOT_MODULES = [
    "resp/parser.py",
    "resp/connection.py",
    "resp/replies.py",
    "resp/session.py",
    "node/traffic.py",
    "node/net/reactor.py",
    "http_api/lane/connection.py",
    "http_api/lane/heads.py",
    "http_api/lane/replies.py",
    "http_api/admission.py",
    "http_api/exchange.py",
    "http_api/router.py",
    "node/store/store.py",
    "node/store/shard.py",
    "node/store/history.py",
    "node/store/clock.py",
    "node/store/slots.py",
    "node/store/cuckoo.py",
    "node/store/eviction/policy.py",
    "node/store/eviction/queued.py",
    "node/store/eviction/ordered.py",
    "node/net/channel.py",
    "node/net/peer_channel.py",
    "node/cluster/memory.py",
]
SCRATCH = tempfile.mkdtemp()  # So that nothing from an earlier build can reach this one.
atexit.register(shutil.rmtree, SCRATCH, ignore_errors=True)


class AllOrNothing(build_ext):
    def run(self) -> None:
        try:
            super().run()
        except Exception as error:
            print(f"Murmur will run as plain Python, as it cannot be compiled: {error}")
            for library in Path(self.build_lib).rglob("*.so"):
                library.unlink()
            self.extensions.clear()


def extensions() -> list:
    if "bdist_wheel" not in sys.argv or os.environ.get("MURMURCACHE_PURE"):
        return []
    from mypyc.build import mypycify

    flags = ["--config-file=", "--ignore-missing-imports", "--follow-imports=silent"]
    flags += ["--no-site-packages", f"--cache-dir={SCRATCH}/types"]
    try:
        return mypycify(
            [*flags, *HOT_MODULES],
            opt_level="1",
            debug_level="0",
            group_name="murmurcache.compiled",
            target_dir=f"{SCRATCH}/c",
        )
    except SystemExit:  # How mypyc reports that it cannot translate for this Python or platform.
        print("Murmur will run as plain Python, as it cannot be compiled here")
        return []


setup(
    ext_modules=extensions(),
    cmdclass={"build_ext": AllOrNothing},
    options={"build": {"build_base": f"{SCRATCH}/build"}},
)
