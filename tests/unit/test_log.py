import errno
import os

import pytest

from node import codec
from node.errors import StartupError
from node.log import frames, life, recovery, writer
from node.log.compaction import Compactor
from node.log.folder import Folder
from node.log.writer import LogWriter
from node.settings.model import PersistenceSettings, Settings


def batch(number):
    return [[1, [0, b"key%d" % number, b"value" * 5]]]


@pytest.fixture
def folder(tmp_path):
    with Folder(tmp_path / "data") as folder:
        yield folder


def write(folder, numbers, sync_always=False):
    log = LogWriter(folder, sync_always)
    log.open()
    for number in numbers:
        assert log.append(batch(number)) is None
    return log


def replayed(folder):
    return [found for found in recovery.replay(folder) if found]


@pytest.mark.parametrize("padding", [b"", bytes(4096)])
def test_a_tail_cut_at_any_byte_is_dropped_and_later_appends_replay(folder, padding, caplog):
    log = write(folder, [0, 1])
    whole = log.size
    log.append(batch(2))
    path = folder.file("log", 1)
    content = path.read_bytes()
    for cut in range(whole + 1, len(content)):
        path.write_bytes(content[:cut] + padding)
        caplog.clear()
        assert replayed(folder) == [batch(0), batch(1)]
        assert f"at offset {whole}" in caplog.text
        write(folder, [3]).close()
        assert replayed(folder) == [batch(0), batch(1), batch(3)]


def test_damage_at_any_byte_of_the_middle_stops_the_start_and_can_be_salvaged(folder):
    log = write(folder, [0])
    start = log.size
    log.append(batch(1))
    end = log.size
    log.append(batch(2))
    log.close()
    path = folder.file("log", 1)
    content = path.read_bytes()
    for at in range(start, end):
        damaged = content[:at] + bytes([content[at] ^ 0x40]) + content[at + 1 :]
        path.write_bytes(damaged)
        with pytest.raises(StartupError, match=f"offset {start} .* murmur log check --repair"):
            replayed(folder)
        assert recovery.salvage(folder, path).read_bytes() == damaged
        assert replayed(folder) == [batch(0), batch(2)]


def test_a_log_stored_as_a_value_does_not_make_a_torn_tail_look_like_damage(folder):
    log = write(folder, [0, 1])
    path, whole = folder.file("log", 1), log.size
    log.append([[1, [0, b"backup", path.read_bytes()]]])
    path.write_bytes(path.read_bytes()[:whole] + bytes(16) + path.read_bytes()[whole + 16 :])
    assert replayed(folder) == [batch(0), batch(1)]


def test_a_later_format_is_refused_untouched(folder):
    path = folder.file("log", 1)
    path.write_bytes(frames.MAGIC + (3).to_bytes(4) + b"future")
    with pytest.raises(StartupError, match="format version 3"):
        replayed(folder)
    assert path.read_bytes().endswith(b"future")


def test_a_short_write_and_a_full_disk_pass_without_a_restart(folder, monkeypatch):
    log, real_write = write(folder, [0]), os.write
    room = [10]

    def write_what_fits(fd, data):
        if not room[0]:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        written, room[0] = real_write(fd, data[: room[0]]), 0
        return written

    monkeypatch.setattr(writer, "RETRY_S", 0)
    with monkeypatch.context() as disk:
        disk.setattr(os, "write", write_what_fits)
        assert log.append(batch(1)) == log.append([]) == "No space left on device"
    assert log.append(batch(2)) is None
    assert replayed(folder) == [batch(0), batch(1), batch(2)]


@pytest.mark.parametrize(("sync_always", "fsyncs"), [(True, 3), (False, 0)])
def test_fsync_always_syncs_each_batch_before_it_returns(folder, sync_always, fsyncs):
    assert write(folder, range(3), sync_always).fsyncs == fsyncs


async def test_a_crash_at_any_step_of_a_compaction_loses_nothing_and_leaves_nothing(
    folder, tmp_path, monkeypatch
):
    log, crashes, steps = write(folder, range(5)), [], []

    def copy_the_folder_before(name, real):
        def step(*arguments):
            steps.append(name)
            crashes.append({path.name: path.read_bytes() for path in folder.path.iterdir()})
            return real(*arguments)

        return step

    compactor = Compactor(folder, log, PersistenceSettings(), lambda: map(batch, range(5)), int)
    with monkeypatch.context() as patch:
        for name in ("write", "fsync", "replace", "unlink"):
            patch.setattr(os, name, copy_the_folder_before(name, getattr(os, name)))
        await compactor.compact()
    last_rename = len(steps) - 1 - steps[::-1].index("replace")
    assert steps[last_rename - 1 : last_rename + 2] == ["fsync", "replace", "fsync"]
    for number, files in enumerate(crashes):
        with Folder(tmp_path / str(number)) as crashed:
            for name, content in files.items():
                (crashed.path / name).write_bytes(content)
            assert replayed(crashed) == [batch(n) for n in range(5)]
            assert set(crashed.path.iterdir()) == {*crashed.current(), crashed.path / "lock"}


async def test_a_snapshot_that_is_cut_short_or_a_missing_log_is_damage(folder):
    log = write(folder, [0])
    await Compactor(folder, log, PersistenceSettings(), lambda: iter([batch(0)]), int).compact()
    snapshot = folder.file("snapshot", 2)
    content = snapshot.read_bytes()
    snapshot.write_bytes(content[: -len(frames.frame(recovery.SNAPSHOT_END, 0))])
    with pytest.raises(StartupError, match="cut short"):
        replayed(folder)
    snapshot.write_bytes(content)
    folder.file("log", 2).unlink()
    with pytest.raises(StartupError, match="is missing"):
        replayed(folder)


@pytest.mark.parametrize(
    ("durable", "rebooted", "continues"),
    [(False, False, True), (False, True, False), (True, True, True)],
)
def test_a_life_ends_when_a_reboot_may_have_lost_writes(
    folder, monkeypatch, durable, rebooted, continues
):
    first = life.resume(folder, Settings())
    write(folder, [0]).close()
    life.record(folder, Settings(), first, durable)
    if rebooted:
        monkeypatch.setattr(life, "_boot", lambda: "another boot")
    assert (life.resume(folder, Settings()).name == first.name) == continues


def test_cbor_tags_that_run_code_are_refused():
    assert codec.decode(codec.encode([2**100, {b"a"}])) == [2**100, {b"a"}]
    with pytest.raises(ValueError, match="not valid CBOR"):
        codec.decode(bytes.fromhex("d8236161"))  # A regular expression.
