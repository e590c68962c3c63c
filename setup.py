"""Compiles the hot modules with mypyc where there is a C compiler, and does without elsewhere.

An editable install, or MURMURCACHE_PURE=1, is never compiled.
"""

import atexit
import os
import shutil
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from unittest.mock import patch

from setuptools import setup
from setuptools.command.build_ext import build_ext

HOT_MODULES = {
    "resp": "arguments connection dispatch encoder parser replies routing session slowlog values",
    "http_api": "admission exchange router",
    "http_api/lane": "calls connection heads replies",
    "node": "core operation pending traffic",
    "node/log": "frames",
    "node/net": "channel framing peer_channel reactor",
    "node/cluster": "cluster draft link memory outcomes packing partition placement replica "
    "router stream",
    "node/store": "changes clock cuckoo database editing entry history shard slots store upkeep",
    "node/store/collections": "base keyed lists ordered roll",
    "node/store/eviction": "ordered policy queued",
}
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

    def build_extension(self, extension) -> None:
        """setuptools would compile the files one after another."""
        extension.include_dirs.append(f"{SCRATCH}/c/murmurcache")
        compile_all = self.compiler.compile

        def compile_side_by_side(sources: list, **options) -> list:
            with ThreadPoolExecutor(os.cpu_count()) as pool:
                return list(pool.map(lambda source: compile_all([source], **options)[0], sources))

        with patch.object(self.compiler, "compile", compile_side_by_side):
            super().build_extension(extension)


def extensions() -> list:
    if "bdist_wheel" not in sys.argv or os.environ.get("MURMURCACHE_PURE"):
        return []
    from mypyc.build import mypycify

    flags = ["--config-file=", "--ignore-missing-imports", "--follow-imports=silent"]
    flags += ["--no-site-packages", f"--cache-dir={SCRATCH}/types"]
    try:
        return mypycify(
            flags + [f"{at}/{name}.py" for at in HOT_MODULES for name in HOT_MODULES[at].split()],
            opt_level="1",
            multi_file=True,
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
