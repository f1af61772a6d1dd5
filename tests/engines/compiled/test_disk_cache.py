import errno
import os
import tempfile
from collections import namedtuple
from pathlib import Path

import numba
import pytest

from marl_torch.engines.compiled import disk_cache
from marl_torch.engines.compiled.kernel_cache import compile_cached
from tests.app.running import forked, on_linux, without_locks

Pair = namedtuple("Pair", "left right")
NOBODY = 65534


def difference(pair):
    return pair.left - pair.right


def run(pair):
    """The result, and whether its code came from the disk."""
    dispatcher = numba.njit(difference)
    compile_cached(dispatcher, (numba.typeof(pair),))
    return dispatcher(pair), bool(dispatcher.stats.cache_hits)


@pytest.fixture
def cache(monkeypatch):
    with tempfile.TemporaryDirectory() as folder:  # Other users cannot enter pytest's own folders.
        os.chmod(folder, 0o777)
        monkeypatch.setenv("NUMBA_CACHE_DIR", f"{folder}/shared")
        monkeypatch.setenv("XDG_CACHE_HOME", f"{folder}/own")
        yield Path(folder, "shared", "marl_torch")
    monkeypatch.undo()
    numba.config.reload_config()  # Else another library's kernels would be split between two caches.


def test_a_kernel_is_compiled_once_for_each_type(cache):
    assert [run(Pair(5, 3)), run(Pair(7, 3)), run(Pair(0.5, 3))] == [(2, False), (4, True), (-2.5, False)]


def test_named_tuples_that_differ_only_in_their_fields_share_no_code(cache):
    swapped = namedtuple("Pair", "right left")
    assert [run(Pair(5, 3)), run(swapped(5, 3))] == [(2, False), (-2, False)]


def test_damaged_code_is_compiled_again(cache):
    run(Pair(5, 3))
    (entry,) = (path for path in cache.iterdir() if not path.suffix)
    entry.write_bytes(entry.read_bytes()[:-1] + b"?")
    assert [run(Pair(5, 3)), run(Pair(5, 3))] == [(2, False), (2, True)]


@on_linux
@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK], ids=errno.errorcode.get)
def test_without_locks_a_leftover_lock_file_holds_nobody_up(code, cache, monkeypatch):
    without_locks(monkeypatch, code)
    monkeypatch.setattr("time.sleep", lambda _: pytest.fail("It waited."))
    cache.mkdir(parents=True)
    (cache / "key.lock").write_text("1\nother-node\n")
    with disk_cache.compiling("key"):
        disk_cache.write("key", b"code")
    assert disk_cache.read("key") == b"code"


@pytest.mark.skipif(not hasattr(os, "geteuid") or os.geteuid() != 0, reason="only root can become another user")
@pytest.mark.parametrize("folder_mode", [0o700, 0o755, 0o777, 0o1777], ids=oct)
@pytest.mark.parametrize("file_mode", [0o600, 0o644], ids=oct)
def test_a_second_user_reads_what_they_may_and_keeps_what_they_compile(folder_mode, file_mode, cache):
    with disk_cache.compiling("old"), disk_cache.compiling("new"):
        disk_cache.write("old", b"first user's")
    for path in cache.iterdir():
        path.chmod(file_mode)
    cache.chmod(folder_mode)
    cache.parent.chmod(0o755)

    def second_user():
        os.setgid(NOBODY)
        os.setuid(NOBODY)
        assert disk_cache.read("old") == (b"first user's" if folder_mode != 0o700 and file_mode == 0o644 else None)
        for key in ("old", "new"):
            with disk_cache.compiling(key):
                disk_cache.write(key, b"second user's")
            assert disk_cache.read(key) is not None

    assert forked(second_user) == 0
