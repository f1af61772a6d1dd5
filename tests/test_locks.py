import errno
import os
import signal
import socket

import pytest
from filelock import FileLock

from marl_torch import _locks
from tests.app.running import (
    QUICK,
    assert_same_run,
    contents,
    forked,
    on_linux,
    once_at,
    read,
    resume,
    train,
    wait_until,
    without_locks,
)

pytestmark = on_linux


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    return train(tmp_path_factory.mktemp("unbroken"), *QUICK)


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK], ids=errno.errorcode.get)
def test_without_locks_a_run_killed_on_one_node_resumes_on_another(code, unbroken, tmp_path, monkeypatch):
    without_locks(monkeypatch, code)
    monkeypatch.setattr(_locks, "LEASE_SECONDS", 0.5)

    def doomed():
        monkeypatch.setattr(socket, "gethostname", lambda: "other-node")
        once_at(monkeypatch, 25, lambda: os.kill(os.getpid(), signal.SIGKILL))
        train(tmp_path, *QUICK, "checkpoint_seconds=0")

    assert forked(doomed) == -signal.SIGKILL
    assert "other-node" in (tmp_path / ".lease").read_text()
    assert_same_run(resume(tmp_path), unbroken)
    assert not list(tmp_path.glob(".*"))


def test_without_locks_a_folder_in_use_is_still_refused(unbroken, monkeypatch, capsys):
    without_locks(monkeypatch, errno.ENOLCK)
    with _locks.exclusive(unbroken):
        before = contents(unbroken)
        resume(unbroken, "trainer.steps=100", code=1)
        assert contents(unbroken) == before
    assert "Another process is running" in capsys.readouterr().err


def test_a_run_whose_lease_was_taken_stops_and_writes_no_more(tmp_path, monkeypatch, capsys):
    without_locks(monkeypatch, errno.ENOSYS)
    monkeypatch.setattr(_locks, "LEASE_SECONDS", 0.5)
    leases, acquire = [], _locks.SoftFileLease.acquire
    monkeypatch.setattr(_locks.SoftFileLease, "acquire", lambda own, **how: leases.append(own) or acquire(own, **how))

    def take_over():
        (tmp_path / "theirs").write_text("theirs")
        (tmp_path / "theirs").replace(tmp_path / ".lease")
        wait_until(lambda: leases[0].compromise)

    once_at(monkeypatch, 25, take_over)
    train(tmp_path, *QUICK, code=1)
    assert "Another process took over" in capsys.readouterr().err
    assert read(tmp_path / "run.json")["status"] == "running"
    assert not (tmp_path / "checkpoint.pt").exists()
    assert (tmp_path / ".lease").read_text() == "theirs"


def test_a_turn_keeps_others_waiting_but_not_for_ever(tmp_path):
    with _locks.turn(tmp_path / "lock", 1):
        with pytest.raises(TimeoutError):
            FileLock(tmp_path / "lock").acquire(timeout=0)
        with _locks.turn(tmp_path / "lock", 0.05):
            pass
