import io
import sys
from dataclasses import replace

import matplotlib
import numpy as np
import pytest

from marl_torch import InputError, games
from marl_torch.trainers import ContinuingTrainer


def short_run(game, steps=12, **options):
    return ContinuingTrainer(game, **{"replicas": 2, "engine": "torch", "metrics": "none", **options}).run(steps)


def with_random_policies(result):
    weights = np.random.default_rng(0).random(result.target.shape) ** 3 * result.game.legal.numpy()
    return replace(result, target=weights / weights.sum(-1, keepdims=True))


def step(state, actions):
    """Stocks of at most 4 in all, which makes a grid with holes. Play begins apart from it, and may end."""
    if state == "start":
        return (0, 0), (1, 0)
    moved = tuple(
        max(0, stock + (1 if action == "build" else -1)) for stock, action in zip(state, actions, strict=True)
    )
    return (state[0], state[1] - state[0]), {moved: 0.7, "start": 0.3} if sum(moved) <= 4 else games.GAME_OVER


@pytest.fixture(scope="module")
def stocks():
    return with_random_policies(short_run(games.from_function(step, "start", [["build", "rest"]] * 2, 0.8)))


@pytest.fixture(scope="module")
def investment():
    return short_run(games.investment(), metrics="exact", replicas=3, record=True)


def brute_force(result, replica):
    """Values and long-run shares from `step` itself, by iteration."""
    states = list(result.game.state_objects)
    payoffs, moves = np.zeros((len(states), 2)), np.zeros((len(states), len(states)))
    for index, (state, (first, second)) in enumerate(zip(states, result.target[replica], strict=True)):
        for (a, b), chance in np.ndenumerate(np.outer(first, second)):
            paid, law = step(state, [("build", "rest")[action] for action in (a, b)])
            payoffs[index] += chance * np.array(paid)
            for reached, odds in (law if isinstance(law, dict) else {law: 1}).items():
                if reached is not games.GAME_OVER:
                    moves[index, states.index(reached)] += chance * odds
    values = sum(np.linalg.matrix_power(0.8 * moves, power) @ payoffs for power in range(150))
    moves[:, states.index("start")] += 1 - moves.sum(1)
    return values, np.linalg.matrix_power(moves, 4096)[0]


def cells(axes, states):
    """What a heat map shows at each state."""
    image = axes.images[0].get_array()
    assert image.count() == len(states)
    return [image[0, -1] if state == "start" else image[state[1], state[0]] for state in states]


def panels(figure):
    return [axes for axes in figure.axes if axes.get_label() != "<colorbar>"]


@pytest.mark.parametrize("replica", [0, 1])
def test_heat_maps_hold_one_replicas_policy_and_its_true_values_and_shares(stocks, replica):
    figure = stocks.plot("policy", "values", "shares", replica=replica)
    shown = np.array([cells(axes, stocks.game.state_objects) for axes in panels(figure)])
    values, shares = brute_force(stocks, replica)
    assert shown[:2].T.tolist() == stocks.target[replica, :, :, 1].tolist()
    assert pytest.approx(values, abs=1e-9) == shown[2:4].T
    assert shown[4] == pytest.approx(shares, abs=1e-9)
    caption = figure.get_supxlabel().replace("\n", " ")
    assert f"last target profile of replica {replica} of 2. Replica {1 - replica} ends at another policy" in caption


def test_a_markets_shares_are_those_of_the_cycle_where_play_stands():
    result = short_run(games.logit_pricing(prices=3))
    swapping = np.eye(3)[[(second, first) for first in range(3) for second in range(3)]]
    result = replace(result, target=np.stack([swapping] * 2), states=np.array([1, 8]))
    (first,), (second,) = (panels(result.plot("shares", replica=replica)) for replica in (0, 1))
    assert first.images[0].get_array().tolist() == [[0, 0.5, 0], [0.5, 0, 0], [0, 0, 0]]
    assert second.images[0].get_array().tolist() == [[0, 0, 0], [0, 0, 0], [0, 0, 1]]
    own, _ = panels(result.plot("policy"))
    assert (own.get_xlabel(), own.get_ylabel()) == ("last price of firm_0", "last price of firm_1")
    assert pytest.approx(np.tile(result.game.prices, (3, 1)), rel=1e-2) == np.asarray(own.images[0].get_array()).T


def test_numbered_states_make_lines_in_their_order():
    game = games.from_function(lambda stock, _: ((0,), (stock + 7) % 10), 0, [["a", "b", "c"]], 0.5)
    result = with_random_policies(short_run(game))
    (axes,) = result.plot("policy").axes
    for line, chances in zip(axes.lines, result.target[0, :, 0].T, strict=True):
        assert line.get_xydata().tolist() == sorted(map(list, zip(game.state_objects, chances, strict=True)))


def test_named_states_get_a_bar_each(investment):
    north, _ = investment.plot("policy", which="behavior", replica=2).axes
    assert [label.get_text() for label in north.get_yticklabels()] == ["poor", "rich"]
    assert [bar.get_width() for bar in north.patches] == pytest.approx(investment.behavior[2, :, 0].T.ravel())


def test_the_curves_are_the_main_ones_or_those_asked_for(investment):
    regret, gap, _ = investment.plot().axes
    assert (regret.get_title(), gap.get_title(), gap.get_yscale()) == ("regret of play (AMCR)", "MPE gap", "log")
    assert gap.lines[0].get_ydata().tolist() == investment.history.metrics["gap/mpe"].mean(1).tolist()
    (own,) = investment.plot("gap/mpe", replica=1).axes
    assert own.lines[0].get_ydata().tolist() == investment.history.metrics["gap/mpe"][:, 1].tolist()
    assert len(investment.plot("gap").axes) == sum(tag.startswith("gap/") for tag in investment.metrics)


def test_the_path_has_every_step_that_was_recorded_and_else_the_logged_ones(investment):
    recorded, logged = (investment.plot("path", replica=replica).axes[1].lines[0].get_xydata() for replica in (0, 1))
    assert recorded[:-1].tolist() == investment.trajectory.target[1:, 1, :, 1].tolist()
    assert recorded[-1].tolist() == investment.target[0, 1, :, 1].tolist()
    assert logged.tolist() == investment.history.profiles["target"][:, 1, 1, :, 1].tolist()


def test_the_labels_and_the_legend_of_a_single_square_stay_within_the_figure():
    figure = short_run(games.stag_hunt(), replicas=2).plot("path")
    figure.draw_without_rendering()
    left, _, right, _ = figure.get_tightbbox().extents
    assert 0 <= left < right <= figure.get_figwidth()


def test_a_point_of_the_triangle_is_as_far_from_each_side_as_the_opposite_action_is_likely():
    result = short_run(games.shapley())
    x, y = result.plot("path").axes[1].lines[0].get_xydata()[-1]
    heights = np.array([3**0.5 * (1 - x) - y, 3**0.5 * x - y, 2 * y]) / 3**0.5
    assert heights == pytest.approx(result.target[0, 0, 1])


def test_many_players_share_a_panel_for_each_state():
    result = short_run(games.common_pool(30), steps=2)
    assert [axes.get_title() for axes in result.plot("policy").axes] == ["good", "degraded"]
    assert len(result.plot("values").axes[0].patches) == 2 * 3
    with pytest.raises(InputError, match="for small games"):
        result.plot("path")


def test_a_simulator_has_curves_and_policies_and_says_why_it_has_no_values():
    pytest.importorskip("pettingzoo")
    result = short_run(games.from_pettingzoo("classic/rps-v2"))
    assert [axes.get_title() for axes in result.plot("welfare/mean", "policy").axes][1:] == ["player_0", "player_1"]
    with pytest.raises(InputError, match="need a model"):
        result.plot("values")


@pytest.mark.parametrize(
    ("what", "options", "message"),
    [
        ("polcy", {}, r'no tag or picture "polcy".*gap/mpe.*policy, values, shares, path'),
        ("policy", {"replica": 3}, "from 0 to 2"),
        ("policy", {"which": "last"}, "target, behavior, average"),
    ],
)
def test_a_bad_choice_is_told_the_good_ones(investment, what, options, message):
    with pytest.raises(InputError, match=message):
        investment.plot(what, **options)


def test_a_figure_fits_a_column_embeds_truetype_and_leaves_matplotlib_as_it_was(investment):
    before, had_pyplot = dict(dict.items(matplotlib.rcParams)), "matplotlib.pyplot" in sys.modules
    figure, file = investment.plot("shares"), io.BytesIO()
    figure.savefig(file, format="pdf")
    assert b"/FontFile2" in file.getvalue()
    assert b"/Type3" not in file.getvalue()
    assert figure.get_figwidth() == 3.4
    assert figure.canvas.manager is None
    assert had_pyplot or "matplotlib.pyplot" not in sys.modules
    assert dict(dict.items(matplotlib.rcParams)) == before


@pytest.mark.slow
def test_a_notebook_shows_a_figure_once_with_or_without_pyplot():
    nbformat, nbclient = pytest.importorskip("nbformat"), pytest.importorskip("nbclient")
    sources = [
        "from marl_torch import games, trainers\n"
        "result = trainers.ContinuingTrainer(games.investment(), engine='torch').run(20)",
        "result.plot()",
        "import matplotlib.pyplot as plt\nplt.close(plt.figure())",
        "result.plot('policy')",
        "figure = result.plot()",
    ]
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(source) for source in sources])
    nbclient.NotebookClient(notebook, timeout=300).execute()
    images = [sum("image/png" in output.get("data", {}) for output in cell.outputs) for cell in notebook.cells]
    assert images == [0, 1, 0, 1, 0]
