import json
import math
import shutil

import pytest

from marl_torch import InputError, load_runs
from tests.runs.written import write_run


def test_tables_have_a_column_for_each_setting_that_differs_and_every_bit_of_each_number(tmp_path):
    numbers = [0.1 + 0.2, 1 / 3 * 1e-300]
    for job, size in ((10, 0.5), (9, 2)):
        write_run(tmp_path / "deep" / str(job), {"gap/mpe": numbers}, {"actor.step_size": size})
    runs = load_runs(str(tmp_path))
    columns = ["run", "status", "group", "actor.step_size", "seed", "unit", "step", "replica", "gap/mpe"]
    assert list(runs.curves) == list(runs.results) == columns
    assert runs.results["run"].tolist() == ["deep/9"] * 2 + ["deep/10"] * 2
    assert runs.results["gap/mpe"].tolist() == numbers * 2
    assert runs.curves["step"].tolist() == [10, 10, 100, 100] * 2
    assert runs.settings.at["deep/10", "actor.step_size"] == 0.5
    assert (runs.varied, runs.tags) == (("actor.step_size",), ("gap/mpe",))


@pytest.mark.parametrize(
    ("typed", "untyped", "groups"),
    [
        ({"seed": 1, "threads": 2}, {}, ["all runs"] * 2),
        ({"actor.step_size": 1.0}, {}, ["all runs"] * 2),
        ({"actor": "other"}, {"actor.step_size": 5}, ["actor=hedge", "actor=other"]),
        ({}, {"actor.step_size": 1.0000001}, ["actor.step_size=1", "actor.step_size=1.0000001"]),
        ({"trainer.steps": 1e3}, {}, ["trainer.steps=100", "trainer.steps=1000"]),
    ],
)
def test_runs_share_a_group_only_if_they_agree_in_all_that_counts(typed, untyped, groups, tmp_path):
    write_run(tmp_path / "a", {"gap/mpe": [1.0]})
    write_run(tmp_path / "b", {"gap/mpe": [1.0]}, typed, untyped)
    assert load_runs(tmp_path).results["group"].tolist() == groups


def test_a_game_that_follows_the_seed_is_a_sample_and_not_a_group(tmp_path):
    for seed in (0, 1):
        write_run(
            tmp_path / str(seed),
            {"gap/mpe": [1.0]},
            {"seed": seed},
            {"game.seed": seed},
            overrides=["game.seed=${seed}"],
        )
    assert load_runs(tmp_path).varied == ()


def test_two_contents_of_one_game_file_are_two_groups(tmp_path):
    for digest in ("aa", "bb"):
        write_run(tmp_path / digest, {"gap/mpe": [1.0]}, {"game.path": "g.csv"}, digests={"game": digest})
    assert load_runs(tmp_path).results["group"].tolist() == ["game.digest=aa", "game.digest=bb"]


def cut(path, keep):
    path.write_text(keep(path.read_text()))


@pytest.mark.parametrize(
    ("name", "keep"),
    [
        ("metrics.csv", lambda text: text[:-3]),
        ("metrics.csv", lambda text: "".join(text.splitlines(True)[:-1])),
        ("metrics.csv", lambda text: "".join(text.splitlines(True)[:-2])),
        ("metrics.csv", lambda text: text.replace("0.125\n", "0.125,1\n", 1)),
        ("config.yaml", lambda _: "!!python/object/apply:os.getcwd []"),
        ("run.json", lambda text: json.dumps(json.loads(text) | {"format": 2})),
        ("summary.json", lambda _: "["),
    ],
)
def test_a_damaged_run_is_listed_and_gives_no_number(name, keep, tmp_path):
    cut(write_run(tmp_path / "bad", {"gap/mpe": [0.125, 0.125]}) / name, keep)
    write_run(tmp_path / "good", {"gap/mpe": [1.0]})
    runs = load_runs(tmp_path)
    assert runs.results["status"].tolist() == ["unreadable", "finished"]
    assert name in runs.settings.at["bad", "error"]
    assert math.isnan(runs.results["gap/mpe"][0])
    assert set(runs.curves["run"]) == {"good"}


def test_a_run_without_its_curves_still_has_its_results(tmp_path):
    (write_run(tmp_path, {"gap/mpe": [1.0, 2.0]}) / "metrics.csv").unlink()
    assert load_runs(tmp_path).results[["step", "replica", "gap/mpe"]].to_numpy().tolist() == [[100, 0, 1], [100, 1, 2]]


def test_runs_that_are_gathered_by_links_are_found(tmp_path):
    write_run(tmp_path / "elsewhere/0", {"gap/mpe": [1.0]})
    (tmp_path / "study").mkdir()
    (tmp_path / "study/linked").symlink_to(tmp_path / "elsewhere")
    assert load_runs(tmp_path / "study").results["run"].tolist() == ["linked/0"]


def test_a_folder_without_runs_is_refused(tmp_path):
    with pytest.raises(InputError, match="holds no run"):
        load_runs(tmp_path)
    shutil.rmtree(tmp_path)
    with pytest.raises(InputError, match="is not a folder"):
        load_runs(tmp_path)
