import itertools
import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.colors import LogNorm
from scipy import stats

from marl_torch.runs import text
from marl_torch.runs.reading import read_runs
from marl_torch.runs.report import grids
from marl_torch.runs.report.samples import independent
from marl_torch.runs.tables import tabulate
from tests.runs.test_report import report
from tests.runs.written import write_run

ROWS, COLUMNS = "actor.step_size", "trainer.epsilon"
pytestmark = pytest.mark.usefixtures("drawn")


def sweep(folder, values, finals=lambda settings: [1.0], tag="gap/mpe"):
    for job, chosen in enumerate(itertools.product(*values.values())):
        settings = dict(zip(values, chosen, strict=True))
        write_run(folder / str(job), {tag: finals(settings)}, settings)


def heat_maps(folder):
    stored = read_runs(folder)
    runs = tabulate(stored)
    return grids.draw_all(folder, stored, runs, independent(runs, stored))


def panels(figure):
    return [axes for axes in figure.axes if axes.images]


def shown(axes):
    """What a reader sees: the colour's number and the words, by the labels of the row and the column."""
    rows, columns = ([label.get_text() for label in axis.get_ticklabels()] for axis in (axes.yaxis, axes.xaxis))
    numbers = axes.images[0].get_array().filled(np.nan)
    places = {words.get_position()[::-1]: words.get_text() for words in axes.texts}
    return {(rows[y], columns[x]): (numbers[y, x], words) for (y, x), words in places.items()}


def test_each_cell_pools_its_seeds_and_stands_at_its_settings(tmp_path, drawn):
    def finals(settings):
        return [settings[ROWS] + settings[COLUMNS] * noise * (1 + settings["seed"]) for noise in (1, 3)]

    sweep(tmp_path, {ROWS: [100, 3, 30, 10], COLUMNS: [0.5, 0, 0.1], "seed": [0, 1]}, finals)
    assert "Heat map of MPE gap" in report(tmp_path)
    (axes,), table = panels(drawn["heat-gap-mpe"]), pd.read_csv(tmp_path / "heat_maps.csv")
    assert (axes.get_ylabel(), axes.get_xlabel()) == (f"{ROWS} (log scale)", f"{COLUMNS} (uneven steps)")
    assert [label.get_text() for label in axes.get_yticklabels()] == ["100", "30", "10", "3"]
    assert len(table) == len(shown(axes)) == 12
    for cell in table.to_dict("records"):
        sample = finals(cell | {"seed": 0}) + finals(cell | {"seed": 1})
        assert [cell["mean"], cell["standard_error"], cell["count"]] == pytest.approx(
            [np.mean(sample), stats.sem(sample), 4]
        )
        assert shown(axes)[f"{cell[ROWS]:g}", f"{cell[COLUMNS]:g}"][0] == pytest.approx(np.mean(sample))


def test_a_cell_without_a_whole_result_says_why(tmp_path, drawn):
    runs = [
        (1, 0.1, 0, [2.0], "finished"),
        (1, 0.1, 1, [50.0], "failed"),
        (1, 0.2, 0, [50.0], "failed"),
        (1, None, 0, [50.0], "running"),
        (2, 0.1, 0, [1.0, None], "finished"),
        (2, 0.2, 0, [3.0, 5.0], "finished"),
    ]
    for job, (row, column, seed, finals, status) in enumerate(runs):
        write_run(tmp_path / str(job), {"gap/mpe": finals}, {ROWS: row, COLUMNS: column, "seed": seed}, status=status)
    heat_maps(tmp_path)
    assert {place: words for place, (_, words) in shown(*panels(drawn["heat-gap-mpe"])).items()} == {
        ("1", "0.1"): "2*",
        ("1", "0.2"): "failed",
        ("1", "null"): "unfinished",
        ("2", "0.1"): "undefined",
        ("2", "0.2"): "4.00\n±1.00",
        ("2", "null"): "not run",
    }
    table = pd.read_csv(tmp_path / "heat_maps.csv")
    assert table["mean"].fillna(-1).tolist() == [2, -1, -1, -1, 4]
    assert table["runs_left_out"].tolist() == [1, 1, 1, 0, 0]


@pytest.mark.parametrize(("key", "values", "shared"), [("actor", "ab", True), ("game", "ab", False)])
def test_a_third_setting_makes_panels_and_only_games_get_colours_of_their_own(key, values, shared, tmp_path, drawn):
    sweep(tmp_path, {key: values, ROWS: [1, 2], COLUMNS: [0.1, 0.2]}, lambda own: [own[ROWS] + (own[key] == "b")])
    heat_maps(tmp_path)
    first, second = panels(drawn["heat-gap-mpe"])
    assert second.get_title() == f"MPE gap, {key}=b"
    assert [first.images[0].get_clim(), second.images[0].get_clim()] == ([(1, 3)] * 2 if shared else [(1, 2), (2, 3)])


def test_gaps_of_many_sizes_get_logarithmic_colours_that_keep_a_zero(tmp_path, drawn):
    gaps = iter([0.0, 1e-17, 1e-4, 1.0])
    sweep(tmp_path, {ROWS: [1, 2], COLUMNS: [0.1, 0.2]}, lambda _: [next(gaps)])
    heat_maps(tmp_path)
    (axes,) = panels(drawn["heat-gap-mpe"])
    assert isinstance(axes.images[0].norm, LogNorm)
    assert shown(axes)["1", "0.1"] == (1e-4, "0")


def test_settings_that_were_not_crossed_make_no_heat_map(tmp_path):
    for job in range(4):
        write_run(tmp_path / "trials" / str(job), {"gap/mpe": [1.0]}, {ROWS: 1 + job, COLUMNS: 1 / (2 + job)})
    sweep(tmp_path / "seeds", {ROWS: [1, 2], "game.seed": [0, 1], "seed": [0, 1]})
    assert heat_maps(tmp_path / "trials") == heat_maps(tmp_path / "seeds") == []


@given(st.floats(-1e9, 1e9), st.floats(0, 1e9))
def test_a_written_estimate_keeps_three_digits_and_the_size_of_its_error(mean, error):
    written = [float(number) for number in text.estimate(mean, error)]
    assert math.isclose(written[0], mean, rel_tol=0.0051)
    assert math.isclose(written[1], error, rel_tol=0.34)
