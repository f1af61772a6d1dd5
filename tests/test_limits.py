"""The files' names and contents follow the kernel's pages on cgroups: admin-guide/cgroup-v2 and cgroup-v1/memory."""

import os
import subprocess
import sys
from types import SimpleNamespace

import psutil
import pytest

from marl_torch import InputError, _limits, games
from tests.app.running import COMMAND, ENVIRONMENT, forked, on_linux

GB = 10**9
V1 = "4:memory:/slurm/job_7/step_0\n3:cpu,cpuacct:/slurm/job_7\n2:pids:/other\n0::/"
V2 = "0::/slurm/job_7/step_0"


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """Makes a machine of 64 cores and 100 GB, with these cgroups."""
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=100 * GB))
    monkeypatch.setattr(_limits, "ulimit_room", list)
    monkeypatch.setattr(_limits, "_CGROUPS", tmp_path)
    monkeypatch.setattr(_limits, "_MEMBERSHIP", tmp_path / "membership")
    for name in ("SLURM_CPUS_ON_NODE", "SLURM_CPUS_PER_TASK"):
        monkeypatch.delenv(name, raising=False)

    def build(membership, files):
        for name, content in (files | {"membership": membership}).items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{content}\n")

    return build


@pytest.mark.parametrize(
    ("node", "task", "cores"), [("", "", 64), ("4", "", 4), ("8", "2", 2), ("200", "", 64), ("0", "", 1), ("²", "", 64)]
)
def test_a_run_takes_the_cores_that_slurm_granted(node, task, cores, machine, monkeypatch):
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", node)
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", task)
    assert _limits.available_cores() == cores


@pytest.mark.parametrize(
    ("membership", "files", "cores"),
    [
        (V2, {"slurm/job_7/cpu.max": "250000 100000", "slurm/job_7/step_0/cpu.max": "max 100000"}, 3),
        (V1, {"cpu/slurm/job_7/cpu.cfs_quota_us": 200000, "cpu/slurm/job_7/cpu.cfs_period_us": 100000}, 2),
        (V1, {"cpu/cpu.cfs_quota_us": -1, "cpu/cpu.cfs_period_us": 100000}, 64),
    ],
)
def test_a_cgroups_quota_limits_the_cores(membership, files, cores, machine):
    machine(membership, files)
    assert _limits.available_cores() == cores


MEMORY = {
    "version 2, less what is in use but for cached files": (
        V2,
        {
            "slurm/job_7/step_0/memory.max": "max",
            "slurm/job_7/memory.max": 8 * GB,
            "slurm/job_7/memory.current": 6 * GB,
            "slurm/job_7/memory.stat": f"anon {2 * GB}\nshmem {GB}\nactive_file {GB}\ninactive_file {2 * GB}",
            "slurm/job_8/memory.max": GB,
        },
        5,
    ),
    "version 1": (
        V1,
        {
            "memory/memory.limit_in_bytes": 2**63 - 4096,
            "memory/slurm/job_7/step_0/memory.limit_in_bytes": 8 * GB,
            "memory/slurm/job_7/step_0/memory.usage_in_bytes": 6 * GB,
            "memory/slurm/job_7/step_0/memory.stat": f"inactive_file 0\ntotal_inactive_file {GB}",
            "memory/other/memory.limit_in_bytes": GB,
        },
        3,
    ),
    "a fuller group above": (
        V2,
        {"slurm/job_7/memory.max": 8 * GB, "slurm/memory.max": 50 * GB, "slurm/memory.current": 48 * GB},
        2,
    ),
    "a container that sees only its own group": (V1, {"memory/memory.limit_in_bytes": 4 * GB}, 4),
    "above the limit": ("0::/", {"memory.max": GB, "memory.current": 2 * GB}, 0),
    "no cgroups": ("", {}, 100),
}


@pytest.mark.parametrize("case", MEMORY)
def test_the_free_memory_is_the_least_that_any_cgroup_of_the_job_leaves(case, machine):
    membership, files, free = MEMORY[case]
    machine(membership, files)
    assert _limits.available_bytes() == free * GB


@on_linux
@pytest.mark.parametrize(("limit", "measure"), [("RLIMIT_AS", "vms"), ("RLIMIT_DATA", "data")])
def test_a_game_that_ulimit_has_no_room_for_is_refused_before_it_is_built(limit, measure):
    def work():
        room = getattr(psutil.Process().memory_info(), measure) + GB // 10
        psutil.Process().rlimit(getattr(psutil, limit), (room, room))
        assert 0.09 * GB < _limits.available_bytes() <= 0.1 * GB
        with pytest.raises(InputError, match="within this job's limits"):
            games.random_game(states=1000, players=2, actions=3)

    assert forked(work) == 0


@on_linux
def test_a_ulimit_too_low_to_load_torch_is_named(tmp_path):
    shell = ["sh", "-c", 'ulimit -v 350000; exec "$@"', "sh"]
    done = subprocess.run([*shell, *COMMAND, "describe"], cwd=tmp_path, env=ENVIRONMENT, capture_output=True, text=True)
    assert done.stderr.startswith("error: The memory that ulimit allows ran out.")


@pytest.mark.slow
def test_torch_keeps_to_the_cores_that_slurm_granted(tmp_path):
    program = "from marl_torch.app.cli import main; main(['describe']); import torch; exit(torch.get_num_threads())"
    granted = ENVIRONMENT | {"SLURM_CPUS_ON_NODE": "1"}
    del granted["OMP_NUM_THREADS"]
    done = subprocess.run([sys.executable, "-c", program], cwd=tmp_path, env=granted, capture_output=True)
    assert (done.returncode, done.stderr) == (1, b"")
