"""What can be checked of Windows on any system."""

import io
import re
import signal
import sys
from pathlib import Path

import pytest

from marl_torch.app.cli import main
from marl_torch.runs.folder import shown
from tests.app.running import QUICK, ROOT, assert_stopped_cleanly, once_at, sweep

# From Python's pages on `signal` and `os`, which mark each name that only Unix has.
UNIX_SIGNALS = ["SIGHUP", "SIGUSR1", "SIGUSR2", "SIGKILL", "SIGCONT", "SIGSTOP", "SIGALRM", "SIGPIPE", "SIGCHLD"]
UNIX_ONLY = re.compile(
    rf"\bsignal\.({'|'.join(UNIX_SIGNALS)}|alarm|pause|setitimer)\b|\b(import|from) (fcntl|resource|pwd|grp|termios)\b"
    r"|\bos\.(fork|kill|killpg|setsid|getpgid|getuid|geteuid|sysconf|uname|nice)\b|\.send_signal\("
)


def test_no_module_names_a_signal_or_a_call_that_windows_lacks():
    sources = list((ROOT / "marl_torch").rglob("*.py"))
    assert sources
    assert [(path.name, found[0]) for path in sources if (found := UNIX_ONLY.search(path.read_text("utf-8")))] == []


def test_ctrl_c_stops_a_sweep_with_only_the_signals_of_windows(tmp_path, monkeypatch):
    for name in UNIX_SIGNALS:
        monkeypatch.delattr(signal, name, raising=False)
    monkeypatch.delattr("os.sched_getaffinity", raising=False)
    once_at(monkeypatch, 25, lambda: signal.raise_signal(signal.SIGINT))
    (job,) = sweep(tmp_path, *QUICK, "seed=0,1", code=130)
    assert_stopped_cleanly(job)


def test_every_command_prints_in_an_encoding_that_lacks_its_characters(tmp_path, monkeypatch):
    def printed(*arguments, code=0):
        stream = io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True)
        monkeypatch.setattr(sys, "stdout", stream)
        monkeypatch.setattr(sys, "stderr", stream)
        assert main(arguments) == code
        return stream.buffer.getvalue().decode("cp1252")

    monkeypatch.chdir(tmp_path)
    rows = ["state,a_Ω,a_b,u_Ω,u_b,to_state", "delta,,,.5,.5,", "好,λ,x,1,0,好", "好,y,x,0,1,好"]
    Path("ゲーム.csv").write_text("\n".join(rows), "utf-8")
    game = ["game=file", "game.path=ゲーム.csv"]
    assert "Omega" in printed("describe", *game)
    assert r"\u7ed3" in printed("train", *game, *QUICK, "hydra.run.dir=结果")
    assert "lambda" in printed("evaluate", *game, "policy=结果")
    assert "lambda" in printed("solve", *game, "smoothness=[1,1]")
    assert r"\u7ed3" in printed("train", "resume=结", code=1)
    printed("solve", *game, "solver=mbcce")
    printed("train", "--help")
    monkeypatch.setattr("marl_torch.runs.report.curves.draw_all", lambda *_: {})  # Drawing is slow, and prints nothing.
    assert r"\u7ed3" in printed("report", "结果", "tags=gap/mpe")


@pytest.mark.parametrize(("path", "text"), [(r"outputs\first", r"outputs\first"), (r"my runs\a", r'"my runs\a"')])
def test_a_path_to_paste_is_quoted_as_the_shell_of_windows_needs(path, text, monkeypatch):
    monkeypatch.setattr(sys, "platform", "win32")
    assert shown(Path(path)) == text
