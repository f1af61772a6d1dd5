import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from torch.testing import assert_close

from marl_torch import InputError, metrics
from marl_torch.games import AggregativeGame, common_pool, routing
from tests.games.aggregative.cases import listed, random_arrays, random_profiles

ARRAYS = st.builds(
    random_arrays,
    seed=st.integers(0, 10**6),
    states=st.integers(1, 3),
    players=st.integers(1, 5),
    actions=st.integers(1, 3),
    resources=st.integers(1, 3),
    heaviest=st.integers(1, 5),
)
quick = settings(max_examples=40, deadline=None)


def assert_same(left, right):
    assert_close(left, right, rtol=0, atol=1e-11)


def random_play(game, steps):
    generator = torch.Generator().manual_seed(0)
    states = torch.randint(game.num_states, (steps,), generator=generator)
    actions = torch.randint(len(game.loads), (steps, game.num_players), generator=generator)
    return states, actions, torch.rand(steps, generator=generator, dtype=torch.float64)


@quick
@given(ARRAYS)
def test_table_payoff_range_and_steps_follow_the_definition(arrays):
    game, table = AggregativeGame(**arrays), listed(**arrays)
    assert_same(game.table().payoffs, table.payoffs)
    assert_same(game.table().transitions, table.transitions)
    assert_same(game.payoff_range, table.payoff_range)
    assert_same(game.step(*random_play(game, 50)), table.step(*random_play(game, 50)))
    assert_same((game.sources, game.targets), (table.sources, table.targets))


@quick
@given(ARRAYS)
def test_every_metric_of_a_path_equals_the_tables(arrays):
    def measure(game):
        mdps = game.induced_mdps(profiles)
        values, mean_law = metrics.values(mdps), game.law(profiles).mean(0)
        advantages = metrics.advantages(mdps, values)
        realized = torch.zeros(1, game.num_states, game.law_size, dtype=torch.float64)
        for state in range(game.num_states):
            for joint, weight in zip(actions, weights / weights.sum(), strict=True):
                game.count_play(realized, torch.tensor([state]), joint[None], weight[None])
        return {
            "values": values,
            "advantages": advantages,
            "one state": game.action_values_at(states, profiles[range(4), states], values),
            "mpe": metrics.mpe_gap(game, profiles),
            "amcr": metrics.amcr(game, states, profiles),
            "mcce": metrics.mcce_gap(game, mean_law),
            "realized": metrics.mcce_gap(game, realized),
            "continuation": metrics.continuation_gap(game.induced_by_law(mean_law), advantages.mean(0)),
        }

    game = AggregativeGame(**arrays)
    profiles, (states, actions, weights) = random_profiles(game, 1, 4), random_play(game, 4)
    assert_same(measure(game), measure(listed(**arrays)))
    assert_same(game.law_at(states, profiles[range(4), states]), game.law(profiles)[range(4), states])


@quick
@given(ARRAYS)
def test_a_critics_cells_can_hold_the_true_q_of_every_joint_action(arrays):
    game, table = AggregativeGame(**arrays), listed(**arrays)
    joints = torch.from_numpy(np.indices(game.action_counts).reshape(game.num_players, -1).T)
    true_q = table.joint_values(metrics.values(table.induced_mdps(random_profiles(game, 2))))[0, -1]
    targets = true_q[table.cells(joints)[:, -1]].flatten()
    design = torch.nn.functional.one_hot(game.cells(joints)[:, -1], game.num_cells).sum(-2).flatten(0, 1).double()
    fitted = design @ torch.from_numpy(np.linalg.lstsq(design.numpy(), targets.numpy(), rcond=None)[0])
    assert_same(fitted, targets)


def test_a_thousand_players_face_the_mdps_of_the_closed_form():
    # The common pool is affine in the mean effort, so only each other player's mean effort matters.
    game, efforts = common_pool(1000), torch.tensor([0, 0.5, 1], dtype=torch.float64)
    profile = random_profiles(game, 3)
    own = profile @ efforts
    mean = ((own.sum(-1, keepdim=True) - own).unsqueeze(-1) + efforts) / 1000
    costs = 0.1 + 0.3 * (torch.arange(1000).double() + 0.5) / 1000
    stocks = torch.tensor([1, 0.4], dtype=torch.float64)
    mdps = game.induced_mdps(profile)
    assert_same(mdps.rewards, efforts * (stocks[:, None, None] * (1 - mean / 2) - costs[:, None]))
    assert_same(mdps.transitions[..., 1], 0.05 + 0.6 * mean[0])
    assert_same(mdps.transitions[..., 2], 0.05 + 0.6 * (1 - mean[1]))


def test_a_profiles_law_does_not_depend_on_its_batch():
    game = routing(70)
    profiles = random_profiles(game, 4, 5)
    assert torch.equal(game.law(profiles)[3], game.law(profiles[3]))


@pytest.mark.parametrize("players", [25, 1000])
def test_a_large_table_is_refused_with_its_size(players):
    with pytest.raises(InputError, match=rf"3\^{players} joint actions needs .* of memory"):
        common_pool(players).table()


def spoiled(name, place, value):
    array = random_arrays(0)[name].astype(float)
    array[place] = value
    return {name: array}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (spoiled("loads", (0, 0), 0.5), "whole numbers"),
        (spoiled("loads", (0, 0), -1), "whole numbers"),
        (spoiled("loads", (0, 0), 2e9), "of memory"),
        ({"loads": [0, 1, 2]}, r"\[action, resource\]"),
        ({"private_payoffs": np.zeros((3, 3, 2))}, "3 actions as in loads"),
        ({"shared_payoffs": np.zeros((3, 2, 6, 3))}, r"here \[3, 2, 7, 3\]"),
        (spoiled("shared_payoffs", (1, 0, 2, 1), np.nan), r"shared_payoffs\[1, 0, 2, 1\] is nan"),
        (spoiled("transitions", (1, 0, 2, 1), -0.1), r"transitions\[1, 0, 2, 1\] is -0.1"),
        (spoiled("transitions", (1, 0, 2), 0.9), "at load 2"),
        ({"transitions": random_arrays(0)["transitions"] / 2}, "sums to 0.5"),
        ({"optimum": np.full((3, 3), 3)}, "from 0 to 2"),
    ],
)
def test_bad_arrays_are_refused_by_name(change, message):
    with pytest.raises(InputError, match=message):
        AggregativeGame(**random_arrays(0) | change)
