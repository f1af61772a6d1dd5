import errno
import itertools
import os
import shutil
import signal
import sys

import numpy as np
import pytest
import torch
import yaml
from filelock import FileLock

from marl_torch import games
from marl_torch.app.cli import main
from tests.app.running import (
    KINDS,
    QUICK,
    assert_same_run,
    contents,
    forked,
    on_linux,
    once_at,
    read,
    resume,
    started,
    train,
    wait_until,
)


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    return train(tmp_path_factory.mktemp("unbroken"), *QUICK)


@pytest.fixture
def run(unbroken, tmp_path):
    return shutil.copytree(unbroken, tmp_path / "run")


def kill():
    os.kill(os.getpid(), signal.SIGKILL)


def edit_config(run, **changes):
    settings = yaml.safe_load((run / "config.yaml").read_text())
    (run / "config.yaml").write_text(yaml.safe_dump(settings | changes))


@on_linux
@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_a_killed_run_resumes_bit_for_bit(kind, tmp_path, monkeypatch, capsys):
    whole = train(tmp_path / "whole", *KINDS[kind], "record=true")

    def doomed():
        once_at(monkeypatch, 25, kill)
        train(tmp_path / "killed", *KINDS[kind], "record=true", "checkpoint_seconds=0")

    assert forked(doomed) == -signal.SIGKILL
    assert_same_run(resume(tmp_path / "killed", "checkpoint_seconds=60"), whole)
    assert "Going on from 2" in capsys.readouterr().out


@on_linux
@pytest.mark.slow
def test_a_kill_inside_any_write_leaves_a_run_that_resumes_or_a_free_folder(unbroken, tmp_path, monkeypatch):
    for fatal in itertools.count(1):
        folder, writes = tmp_path / str(fatal), itertools.count(1)

        def halve(descriptor, fatal=fatal, writes=writes):
            if next(writes) == fatal:
                os.ftruncate(descriptor, os.fstat(descriptor).st_size // 2)
                kill()

        def doomed(folder=folder, halve=halve):
            monkeypatch.setattr(os, "fsync", halve)
            train(folder, *QUICK, "checkpoint_seconds=0")

        if forked(doomed) == 0:
            break
        if main(["train", f"resume={folder}"]) != 0:
            assert not (folder / "checkpoint.pt").exists()
            train(folder, *QUICK)
        assert_same_run(folder, unbroken)
    assert fatal > 15


@on_linux
@pytest.mark.parametrize(
    "name", ["SIGINT", "SIGTERM", *(pytest.param(f"SIGUSR{n}", marks=pytest.mark.slow) for n in (1, 2))]
)
@pytest.mark.slow
def test_a_signal_leaves_the_results_so_far_and_a_checkpoint(name, unbroken, tmp_path, monkeypatch, capsys):
    number = getattr(signal, name)
    once_at(monkeypatch, 25, lambda: [signal.raise_signal(number) for _ in range(2)])
    run = train(tmp_path / "run", *QUICK, code=128 + number)
    summary = read(run / "summary.json")
    assert (summary["finished"], summary["steps"], read(run / "run.json")["status"]) == (False, 25, "stopped")
    assert (run / "policy.npz").exists()
    assert f"marl-torch train resume={run}" in capsys.readouterr().out
    assert_same_run(resume(run), unbroken)


@on_linux
def test_a_run_goes_on_if_its_launcher_lets_the_signal_pass(unbroken, tmp_path, monkeypatch):
    saved, before = [], signal.signal(signal.SIGUSR2, lambda *_: saved.append((tmp_path / "checkpoint.pt").exists()))
    once_at(monkeypatch, 25, lambda: signal.raise_signal(signal.SIGUSR2))
    try:
        assert_same_run(train(tmp_path, *QUICK), unbroken)
    finally:
        signal.signal(signal.SIGUSR2, before)
    assert saved == [True]


@on_linux
def test_a_closed_terminal_costs_no_checkpoint(tmp_path, monkeypatch):
    class Closed:
        def write(self, *_):
            raise OSError(errno.EIO, "Input/output error")

        flush = write

    def hang_up():
        sys.stdout = sys.stderr = Closed()
        signal.raise_signal(signal.SIGTERM)

    def work():
        once_at(monkeypatch, 25, hang_up)
        os._exit(main(["train", f"hydra.run.dir={tmp_path}", *QUICK]))

    assert forked(work) == 128 + signal.SIGTERM
    assert read(tmp_path / "summary.json")["steps"] == 25
    assert (tmp_path / "checkpoint.pt").exists()


@pytest.mark.slow
@on_linux
@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGINT], ids=["SIGKILL", "SIGINT"])
@pytest.mark.parametrize("kind", KINDS)
def test_a_process_that_is_ended_from_outside_resumes_bit_for_bit(kind, number, tmp_path):
    *settings, horizon = KINDS[kind]
    key, run = horizon.partition("=")[0], tmp_path / "run"
    process = started(*settings, f"{key}=1e9", "checkpoint_seconds=0.3", f"hydra.run.dir={run}")
    wait_until((run / "checkpoint.pt").exists, process)
    process.send_signal(number)
    assert "Traceback" not in process.communicate()[0]
    longer = f"{key}={torch.load(run / 'checkpoint.pt')['state']['_extra_state']['rounds'] * 3 // 2 + 7}"
    assert_same_run(resume(run, longer), train(tmp_path / "whole", *settings, longer))


def test_a_larger_horizon_extends_a_run_and_drops_its_closing_row(unbroken, tmp_path):
    run = train(tmp_path, *QUICK, "trainer.steps=37")
    assert_same_run(resume(run, "trainer.steps=60", "threads=2"), unbroken)
    assert "trainer.steps=60" in read(run / "run.json")["resumes"][0]["command"]
    assert_same_run(resume(run), unbroken)


def test_a_resume_plays_the_stored_game_though_its_file_has_changed(unbroken, tmp_path):
    games.save_game(games.investment(discount=0.8), tmp_path / "my game (1).npz")
    run = train(tmp_path / "run", *QUICK, "game=file", f"game.path={tmp_path}/my game (1).npz", "trainer.steps=20")
    games.save_game(games.stag_hunt(), tmp_path / "my game (1).npz")
    assert_same_run(resume(run.rename(tmp_path / "moved, (2)"), "trainer.steps=60"), unbroken)


@pytest.mark.parametrize(
    "change", ["seed=1", "game=nosde", "game.discount=0.5", "actor=projected_gradient", "actor.decay=0.9", "replicas=3"]
)
def test_a_changed_key_is_refused_by_name_and_nothing_is_touched(change, run, capsys):
    before = contents(run)
    resume(run, change, "trainer.steps=100", code=1)
    assert f"cannot change {change.partition('=')[0]}:" in capsys.readouterr().err
    assert contents(run) == before


def flip_a_bit(run):
    content = bytearray((run / "checkpoint.pt").read_bytes())
    entropy = torch.load(run / "checkpoint.pt")["state"]["logbook._extra_state"]["columns"]["policy/entropy"]
    content[content.index(entropy.numpy().tobytes())] ^= 1
    (run / "checkpoint.pt").write_bytes(content)


class Payload:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return os.mkdir, (str(self.path),)


DAMAGE = {
    "truncated": (lambda run: os.truncate(run / "checkpoint.pt", 5000), "checkpoint.pt is damaged"),
    "one bit": (flip_a_bit, "checkpoint.pt is damaged"),
    "code": (lambda run: torch.save(Payload(run / "ran"), run / "checkpoint.pt"), "checkpoint.pt is damaged"),
    "newer": (lambda run: torch.save({"format": 3}, run / "checkpoint.pt"), "has format 3"),
    "edited seed": (lambda run: edit_config(run, seed=5), "cannot change seed"),
    "no trainer": (lambda run: edit_config(run, trainer=3), "config.yaml is damaged"),
    "interpolation": (lambda run: edit_config(run, device="${oc.env:HOME}"), "which no run writes"),
    "other game": (lambda run: games.save_game(games.investment(discount=0.5), run / "game.npz"), "change the game"),
    "record": (lambda run: (run / "run.json").write_text("{"), "run.json is damaged"),
}


@pytest.mark.parametrize("case", DAMAGE)
def test_a_damaged_run_is_refused_and_left_as_it_is(case, run, capsys):
    damage, message = DAMAGE[case]
    damage(run)
    before = contents(run)
    resume(run, "trainer.steps=100", code=1)
    assert message in capsys.readouterr().err
    assert contents(run) == before


@pytest.mark.parametrize(
    "case", ["function", "nested", "game", "environment", "module in the run", "module in the sweep", "script"]
)
def test_a_stored_config_runs_no_code_of_its_own(case, run, monkeypatch, capsys):
    marker = run.parent / "ran"
    call = {"_target_": "os.mkdir", "path": str(marker)}
    home = run.parent if case == "module in the sweep" else run
    (home / "planted.py").write_text(f"import os\nos.mkdir({str(marker)!r})\n")
    (run.parent / "multirun.yaml").touch()
    monkeypatch.syspath_prepend(home)
    changes = {
        "function": {"actor": call},
        "nested": {"actor": {"_target_": "marl_torch.actors.Hedge", "step_size": [call]}},
        "game": {"game": {"_target_": "numpy.save", "file": str(marker), "arr": 1}},
        "environment": {
            "game": {"_target_": "marl_torch.games.from_pettingzoo", "env": "os.mkdir", "path": str(marker)}
        },
        "script": {"actor": {"_target_": "pytest.__main__.Actor"}},
    }
    edit_config(run, **changes.get(case, {"actor": {"_target_": "planted.Actor"}}))
    for name in ("checkpoint.pt", "game.npz"):
        (run / name).unlink()
    resume(run, code=1)
    assert "may not call code" in capsys.readouterr().err
    assert not list(run.parent.glob("ran*"))


def test_a_run_with_the_users_own_actor_resumes_with_no_other_argument(tmp_path, monkeypatch):
    (tmp_path / "own_actor.py").write_text("from marl_torch.actors import Hedge\nclass Own(Hedge): pass\n")
    monkeypatch.syspath_prepend(tmp_path)
    run = train(tmp_path / "run", *QUICK, "actor._target_=own_actor.Own", "trainer.steps=10")
    assert read(resume(run, "trainer.steps=12") / "summary.json")["steps"] == 12


def test_a_run_in_a_published_environment_resumes_with_no_other_argument(tmp_path):
    pytest.importorskip("mpe2")  # It brings pygame, which rock-paper-scissors needs.
    settings = [*QUICK, "game=pettingzoo", "game.env=classic/rps-v2"]
    part = train(tmp_path / "part", *settings, "trainer.steps=11")
    assert_same_run(resume(part, "trainer.steps=20"), train(tmp_path / "whole", *settings, "trainer.steps=20"))


def test_a_new_run_never_overwrites_another_nor_shares_its_folder(run, capsys):
    before = contents(run)
    train(run, *QUICK, "seed=1", code=1)
    assert "never overwrites" in capsys.readouterr().err
    assert main(["describe", f"hydra.run.dir={run}", "export=true"]) == 1
    assert contents(run) == before
    with FileLock(run / ".lock"):
        resume(run, code=1)
    assert "Another process" in capsys.readouterr().err


@on_linux
@pytest.mark.slow
def test_a_full_disk_keeps_the_last_good_checkpoint(run, tmp_path):
    import resource

    checkpoint = (run / "checkpoint.pt").read_bytes()

    def work():
        resource.setrlimit(resource.RLIMIT_FSIZE, (len(checkpoint) - 1000,) * 2)
        with (tmp_path / "said").open("w") as sys.stderr:
            sys.stdout = sys.stderr
            code = main(["train", f"resume={run}", "trainer.steps=100"])
        os._exit(code)

    assert forked(work) == 1
    said = (tmp_path / "said").read_text()
    assert "at 60 steps. Free some space, then run: marl-torch train resume=" in said
    assert (run / "checkpoint.pt").read_bytes() == checkpoint
    assert not list(run.glob(".*"))
    assert_same_run(resume(run), train(tmp_path / "whole", *QUICK, "trainer.steps=100"))


@pytest.mark.slow
def test_a_new_run_starts_from_a_saved_policy_and_keeps_a_copy_of_it(run, tmp_path):
    learned = np.load(run / "policy.npz")["target"]
    settings = [*QUICK, f"start_policy={run}", "record=true"]
    whole, part = train(tmp_path / "whole", *settings), train(tmp_path / "part", *settings, "trainer.steps=20")
    assert abs(learned[0] - 0.5).max() > 0.05
    np.testing.assert_allclose(np.load(whole / "trajectory.npz")["target"][0], learned[0], atol=1e-9)
    shutil.rmtree(run)
    assert_same_run(resume(part, "trainer.steps=60"), whole)
