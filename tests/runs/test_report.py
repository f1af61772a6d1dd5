import csv
import html
import json
import re
import shutil

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from marl_torch import games, metrics
from marl_torch.app.cli import main
from marl_torch.runs.report.layout import arrange
from marl_torch.runs.report.samples import estimates
from tests.app.running import read, train
from tests.runs.written import write_run

SCRIPT, FORMULA = "<script>document.title='ran'</script>", "=1+1"


def report(folder, *choices):
    assert main(["report", str(folder), *choices]) == 0
    return (folder / "report.html").read_text("utf-8")


def rows(page, section):
    part = page.partition(f'<section id="{section}">')[2].partition("</section>")[0]
    return [[html.unescape(cell) for cell in re.findall("<td>(.*?)</td>", row, re.S)] for row in part.split("<tr>")[2:]]


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """A real run with awkward names, and others with awkward settings. It keeps one tag, as figures take time."""
    folder = tmp_path_factory.mktemp("study")
    table = [
        "state,a_<b>,u_<b>,to_state",
        f"{SCRIPT},@go,1,{FORMULA}",
        f"{SCRIPT},stay,0,{SCRIPT}",
        f"{FORMULA},@go,0,{SCRIPT}",
    ]
    (folder / "game.csv").write_text("\n".join(table))
    run = train(
        folder / "a real run", "game=file", f"game.path={folder}/game.csv", "game.discount=0.5", "trainer.steps=99"
    )
    lines = (run / "metrics.csv").read_text().splitlines()
    (run / "metrics.csv").write_text("".join(",".join(line.split(",")[:3]) + "\n" for line in lines))
    write_run(folder / FORMULA, {"amcr/behavior": [-1.0]}, {"game.start": FORMULA + r"$\bad{$"})
    write_run(folder / "failed", {"amcr/behavior": [1.0]}, {"game.start": SCRIPT}, status="failed", error=SCRIPT)
    report(folder, "tags=amcr/behavior,policy")
    return folder


@given(st.lists(st.floats(-10, 10), min_size=2, max_size=20).filter(lambda values: np.std(values) > 1e-6))
def test_an_interval_is_students(values):
    found = estimates(pd.DataFrame({"group": "a", "tag": values}), ["group"], "tag").loc["a"]
    interval = stats.ttest_1samp(values, 0).confidence_interval(0.95)
    assert [found["mean"] - found["margin"], found["mean"] + found["margin"]] == pytest.approx(interval, abs=1e-7)


def test_a_group_pools_its_seeds_and_replicas_and_nothing_else(tmp_path, drawn):
    write_run(tmp_path / "0", {"gap/mpe": [1.0, 2.0]})
    write_run(tmp_path / "1", {"gap/mpe": [3.0]}, {"seed": 1})
    write_run(tmp_path / "2 again", {"gap/mpe": [1.0, 2.0]})
    write_run(tmp_path / "3 killed", {"gap/mpe": [50.0]}, {"seed": 2}, status="running", horizon=1000)
    write_run(tmp_path / "4 failed", {"gap/mpe": [70.0]}, {"seed": 3}, status="failed", error="It diverged.")
    write_run(tmp_path / "5", {"gap/mpe": [9.0]}, {"actor.step_size": 2})
    page = report(tmp_path)
    # 1, 2 and 3 have deviation 1, and t(0.975, 2) = 4.3027 in any table, so the margin is 4.3027 / √3 = 2.484.
    assert rows(page, "finals") == [["1", "100 steps", "2", "3", "2 ± 2.5"], ["2", "100 steps", "1", "1", "9"]]
    assert [row[:3] for row in rows(page, "problems")] == [
        ["3 killed", "unfinished", "100 of 1,000 steps"],
        ["4 failed", "failed", "100 of 100 steps"],
    ]
    assert "2 replicas repeat" in page
    (axes,) = drawn["gap-mpe"].axes
    assert (axes.get_xscale(), axes.get_yscale()) == ("log", "log")
    assert [line.get_xydata().tolist() for line in axes.lines] == [[[10, 4], [100, 2]], [[10, 18], [100, 9]]]
    assert axes.collections[0].get_paths()[0].vertices[:, 1].max() == pytest.approx(4 + 2 / 3**0.5)
    assert len(pd.read_csv(tmp_path / "results.csv")) == 8


def test_a_band_that_would_reach_zero_does_not_flood_a_log_axis(tmp_path, drawn):
    write_run(tmp_path, {"gap/mpe": [0.0, 0.0, 3.0], "welfare/mean": [0.0, 0.0, 3.0]})
    report(tmp_path)
    lowest = {name: figure.axes[0].collections[0].get_paths()[0].vertices[:, 1].min() for name, figure in drawn.items()}
    assert lowest == pytest.approx({"gap-mpe": 0.25, "welfare-mean": 0})
    assert drawn["gap-mpe"].axes[0].get_ylabel() == "MPE gap"


def test_a_line_that_reaches_zero_is_said_to_leave_its_log_axis(tmp_path, drawn):
    write_run(tmp_path / "0", {"gap/mpe": [1.0]})
    assert "leaves a log axis" not in report(tmp_path)
    write_run(tmp_path / "1", {"gap/mpe": [0.0]}, {"actor.step_size": 2})
    assert "leaves a log axis" in report(tmp_path)


def test_a_user_chooses_the_tags_and_the_groups(tmp_path, drawn, capsys):
    for job, (actor, size) in enumerate([("a", 1), ("a", 2), ("b", 1), ("b", 1)]):
        finals = {"gap/mpe": [10.0 * size], "gap/start": [1.0], "welfare/mean": [1.0]}
        write_run(tmp_path / str(job), finals, {"actor": actor, "actor.step_size": size})
    page = report(tmp_path, "tags=[gap/]", "group_by=actor")
    # Two settings with one seed are two samples, and the same settings with one seed are one.
    assert [row[:1] + row[3:] for row in rows(page, "finals")] == [
        ["a", "2", "15 ± 64", "1 ± 0"],
        ["b", "1", "10", "1"],
    ]
    assert list(drawn) == ["gap-mpe", "gap-start"]
    assert all("pools runs that differ in actor.step_size" in said for said in (page, capsys.readouterr().out))
    assert "welfare/mean" in pd.read_csv(tmp_path / "results.csv")


@pytest.mark.parametrize(
    ("choice", "message"),
    [
        ("tags=gap/mp", "Choose from: gap/mpe, policy, values"),
        ("tags=", "Choose from: gap/mpe, policy, values"),
        ("group_by=step_size", "These differ between the runs: actor.step_size."),
        ("--tags=gap/mpe", "tags= and group_by="),
    ],
)
def test_a_bad_choice_is_told_the_good_ones(choice, message, tmp_path, capsys):
    for size in (1, 2):
        write_run(tmp_path / str(size), {"gap/mpe": [1.0]}, {"actor.step_size": size})
    assert main(["report", str(tmp_path), choice]) == 1
    assert message in capsys.readouterr().err
    assert not (tmp_path / "results.csv").exists()


def test_a_folder_gets_the_pictures_of_its_result(tmp_path, drawn):
    game = games.logit_pricing(prices=3)
    run = train(tmp_path, "game=logit_pricing", "game.prices=3", "trainer.steps=20", "engine=torch", "metrics=none")
    report(run, "tags=values")
    values = metrics.evaluate(game, np.load(run / "policy.npz")["target"][0]).values
    assert list(drawn) == ["values"]
    assert np.asarray(drawn["values"].axes[1].images[0].get_array()).T.ravel() == pytest.approx(values[:, 1].numpy())
    config = run / "config.yaml"
    config.write_text(config.read_text().replace("games.logit_pricing", "games.from_pettingzoo"))
    assert "Values and shares need a game" in report(run, "tags=values,policy")
    assert list(drawn) == ["values", "policy"]
    (run / "policy.npz").write_text("damaged")
    assert "cannot be read" in report(run, "tags=policy").partition('id="pictures"')[2].partition("</section>")[0]


def test_a_tag_that_is_undefined_or_not_logged_is_said_to_be(tmp_path, drawn):
    write_run(tmp_path / "0", {"gap/mcce": [1.0, None], "welfare/mean": [-1.0, -1.0]})
    write_run(tmp_path / "1", {"welfare/mean": [0.0]}, {"actor": "neural"})
    assert [row[-2:] for row in rows(report(tmp_path), "finals")] == [
        ["-1 ± 0", "undefined in 1 of 2"],
        ["0", "not logged"],
    ]
    assert list(drawn) == ["welfare-mean"]


def test_an_approximate_figure_is_marked(tmp_path, drawn):
    path = write_run(tmp_path, {"amcr/behavior": [1.0], "gap/mpe": [2.0]}) / "summary.json"
    path.write_text(json.dumps(read(path) | {"notes": {"amcr/behavior": "approximate: tracked"}}))
    assert rows(report(tmp_path), "finals")[0][-2:] == ["≈ 1", "2"]


@pytest.mark.parametrize("status", ["running", "failed"])
def test_a_study_without_a_finished_run_has_a_report(status, tmp_path, drawn):
    run = write_run(tmp_path / "0", {"gap/mpe": [0.0]}, status=status)
    assert "No run has finished" in report(tmp_path)
    assert len(drawn) == (status == "running")
    for name in ("metrics.csv", "summary.json"):
        (run / name).unlink()
    assert len(rows(report(tmp_path), "problems")) == 1
    (run / "run.json").write_text("")
    assert rows(report(tmp_path), "problems")[0][1] == "unreadable"


def test_games_get_panels_and_a_line_keeps_its_colour_across_them():
    groups = {f"{game}{size}": {"game": game, "size": size} for game in "ab" for size in range(20)}
    layout = arrange(groups, ["game", "size"], [f"b{size}" for size in range(19, -1, -1)])
    assert list(layout.panels) == ["game=a", "game=b"]
    assert layout.panels["game=a"]["a7"] == layout.panels["game=b"]["b7"] == "size=7"
    assert list(layout.styles) == [f"size={size}" for size in range(4, 20)]
    assert len(set(layout.styles.values())) == 16


def test_policies_and_regret_are_given_by_name(study):
    run = study / "a real run"
    first, second = rows((study / "report.html").read_text("utf-8"), "runs")
    assert [first[:2], second[:2]] == [[SCRIPT, "<b>"], [FORMULA, "<b>"]]
    amcr = np.mean(read(run / "summary.json")["metrics"]["amcr/behavior"])
    assert (float(first[2]), first[3]) == (pytest.approx(amcr, rel=1e-3), "@go")
    assert first[4].startswith(f"{np.load(run / 'policy.npz')['target'][0, 0, 0, 0]:.2f} @go")
    assert second[4] == "1.00 @go"


def test_users_text_stays_text_in_the_page_and_the_spreadsheet(study):
    assert "<script" not in (study / "report.html").read_text("utf-8")
    with (study / "results.csv").open(newline="") as stream:
        table = list(csv.DictReader(stream))
    assert (table[0]["run"], table[0]["amcr/behavior"]) == (f"'{FORMULA}", "-1.0")
    assert not any(cell.startswith("=") for row in table for cell in row.values())


def test_each_figure_is_saved_as_pdf_and_png(study):
    assert (study / "figures/amcr-behavior.pdf").read_bytes().startswith(b"%PDF")
    assert (study / "figures/amcr-behavior.png").read_bytes().startswith(b"\x89PNG")


def test_the_page_alone_shows_everything_in_a_browser_with_no_request(study, tmp_path):
    playwright = pytest.importorskip("playwright.sync_api")
    if (chromium := shutil.which("chromium")) is None:
        pytest.skip("needs Chromium")
    address, events = shutil.copy(study / "report.html", tmp_path / "alone.html").as_uri(), []
    with playwright.sync_playwright() as driver:
        page = driver.chromium.launch(executable_path=chromium).new_page(viewport={"width": 420, "height": 800})
        page.on("request", lambda request: events.append(request.url))
        page.on("console", lambda message: events.append(message.text))
        page.goto(address)
        assert events == [address]
        assert page.title().endswith("marl-torch report")
        assert page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True] * 2
        assert page.evaluate("document.documentElement.scrollWidth") <= 420
        for shown in (SCRIPT, FORMULA, "marl-torch train game=file", "torch 2."):
            assert shown in page.inner_text("#runs")
        command = page.locator("details", has_text="failed").locator("pre")
        assert not command.is_visible()
        page.locator("summary", has_text="failed").click()
        assert command.is_visible()
