import sys

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from torch import nn
from torch.distributions import Categorical, Normal

from marl_torch import InputError, games, metrics
from marl_torch.metrics import tabulate, tabulation
from tests.games.game_cases import rough_game
from tests.metrics import definitions

GAME = games.random_game(3, 2, [2, 3])
PROFILE = definitions.random_profiles(GAME, 1)[0]
TABLES = [PROFILE[:, 0, :2], PROFILE[:, 1]]


def lookups(tables):
    return [table.__getitem__ for table in tables]


def embedding(table):
    return nn.Sequential(nn.Embedding.from_pretrained(torch.tensor(table).log().float(), freeze=False), nn.Softmax(-1))


def linear(table):
    layer = nn.Linear(*table.shape, bias=False)
    layer.weight.data = torch.tensor(table.T).log().float()
    return nn.Sequential(layer, nn.Dropout(0.5), nn.Softmax(-1))


class FromArrays(nn.Module):
    def __init__(self, table):
        super().__init__()
        self.table = torch.tensor(table)

    def forward(self, observations):
        return self.table[torch.from_numpy(observations)]


FORMS = {
    "array": ("state", 1e-15, lambda table: lambda states: table[states]),
    "lists": ("state", 1e-15, lambda table: lambda states: [table[state].tolist() for state in states]),
    "padded": ("state", 1e-15, lambda table: lambda states: np.pad(table, ((0, 0), (0, 3 - table.shape[1])))[states]),
    "float16": ("state", 1e-3, lambda table: lambda states: table[states].astype(np.float16)),
    "bfloat16": ("state", 1e-2, lambda table: lambda states: torch.tensor(table).bfloat16()[states]),
    "with a gradient": ("state", 1e-15, lambda table: lambda states: torch.tensor(table[states], requires_grad=True)),
    "distribution": (
        "state",
        1e-15,
        lambda table: lambda states: Categorical(logits=torch.tensor(table[states]).log()),
    ),
    "embedding": ("state", 1e-6, embedding),
    "a function of tensors": ("state", 1e-6, lambda table: embedding(table).forward),
    "a module of arrays": ("state", 1e-15, FromArrays),
    "one-hot": ("features", 1e-15, lambda table: lambda features: features @ table),
    "a module with dropout": ("features", 1e-6, linear),
    "a float64 module": ("features", 1e-6, lambda table: linear(table).double()),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_policy_may_come_in_any_form_and_gives_exact_distributions(form):
    observe, error, make = FORMS[form]
    profile = tabulate(GAME, [make(table) for table in TABLES], observe)
    assert (profile.dtype, profile.requires_grad) == (torch.float64, False)
    assert_allclose(profile, PROFILE, atol=error, rtol=0)
    assert_allclose(profile.sum(-1), 1, atol=1e-15, rtol=0)


def test_policies_may_come_in_order_or_by_name():
    modules = [embedding(table) for table in TABLES]
    named = {"player_1": modules[1], "player_0": modules[0]}
    for policies in (tuple(modules), iter(modules), nn.ModuleList(modules), named, nn.ModuleDict(named)):
        assert_allclose(tabulate(GAME, policies), PROFILE, atol=1e-6)


def test_a_module_is_left_as_it_was():
    network = nn.Sequential(nn.BatchNorm1d(2), nn.Dropout().eval(), nn.Softmax(-1))
    tabulate(games.investment(), [network] * 2, "features")
    assert [layer.training for layer in network.modules()] == [True, True, False, True]
    assert network[0].num_batches_tracked == 0


@pytest.mark.parametrize(("observe", "features"), [("state", None), ("features", None), ("features", np.eye(4)[:, :3])])
def test_policies_get_the_observations_of_the_environment_in_batches_that_they_may_spoil(
    observe, features, monkeypatch
):
    pytest.importorskip("pettingzoo")
    monkeypatch.setattr(tabulation, "_MOST_STATES", 3)
    game = games.TabularGame(np.zeros((4, 2, 2, 2)), np.full((4, 2, 2, 4), 0.25), 0.9, features=features)
    env = games.to_pettingzoo(game, observe=observe)
    seen = {}
    for seed in range(30):
        observation = env.reset(seed=seed)[0]["player_0"]
        seen[int(env.state())] = observation
    batches = []

    def policy(observations):
        batches.append(observations.copy())
        observations *= 0
        return np.full((len(observations), 2), 0.5)

    tabulate(game, [policy] * 2, observe)
    assert [len(batch) for batch in batches] == [3, 1, 3, 1]
    np.testing.assert_array_equal(np.concatenate(batches), [seen[state] for state in range(4)] * 2, strict=True)


def test_many_one_hot_states_come_in_batches_of_bounded_size(monkeypatch):
    monkeypatch.setattr(tabulation, "_MOST_NUMBERS", 6)
    sizes = []
    policies = [lambda batch, table=table: sizes.append(batch.size) or batch @ table for table in TABLES]
    assert_allclose(tabulate(GAME, policies, "features"), PROFILE)
    assert sizes == [6, 3, 6, 3]


@given(st.integers(0, 10**6))
def test_the_chance_of_an_illegal_action_goes_to_the_first_legal_one(seed):
    game = rough_game(seed)
    tables = [np.random.default_rng(seed).dirichlet(np.ones(count), 4) for count in game.action_counts]
    expected = np.zeros(game.legal.shape)
    for player, table in enumerate(tables):
        for (state, action), chance in np.ndenumerate(table):
            legal = game.legal[state, player].tolist()
            expected[state, player, action if legal[action] else legal.index(True)] += chance
    assert_allclose(tabulate(game, lookups(tables)), expected, atol=1e-15)


def test_the_environment_pays_what_the_profile_promises_even_for_illegal_actions():
    pytest.importorskip("pettingzoo")
    game = rough_game(3)
    env = games.to_pettingzoo(game)
    random = np.random.default_rng(0)
    illegal = 0
    for seed in range(40):
        actions = random.integers(game.action_counts, size=(4, 3))
        tables = [np.eye(count)[own] for count, own in zip(game.action_counts, actions.T, strict=True)]
        profile = tabulate(game, lookups(tables))
        env.reset(seed=seed)
        state = int(env.state())
        rewards = env.step(dict(zip(env.agents, actions[state], strict=True)))[1]
        assert list(rewards.values()) == game.induced_mdps(profile).payoffs[state].tolist()
        illegal += not game.legal[state, range(3), actions[state]].all()
    assert illegal > 5


def test_it_needs_no_extra_and_takes_an_aggregative_game(monkeypatch):
    for name in ("pettingzoo", "gymnasium", "marl_torch.games.adapters.pettingzoo.environment"):
        monkeypatch.setitem(sys.modules, name, None)
    game = games.common_pool(players=30)
    profile = tabulate(game, [lambda features: np.full((len(features), 3), 1 / 3)] * 30, "features")
    assert float(metrics.mpe_gap(game, profile)) == pytest.approx(metrics.mpe_gap(game, game.uniform_profile()).item())


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        (lambda states: np.log(TABLES[0][states]), r'"player_0" gives \[-.* at state "0".*apply a softmax'),
        (lambda states: np.array([[0.5, 0.5], [0.5, 0.2], [1, 0]]), r'\[0.5, 0.2\] at state "1"'),
        (lambda states: np.tile([1.5, -0.5], (3, 1)), "from 0 to 1"),
        (lambda states: np.tile([1.0, np.nan], (3, 1)), "diverged"),
        (lambda states: states % 2, r"np.eye\(2\)\[actions\]"),
        (lambda states: [0.5, 0.5], r"shape \[2\] for 3 observations.*here \[3, 2\]"),
        (lambda states: TABLES[1][states], "Further columns must be 0"),
        (lambda states: (TABLES[0][states], states), "gives a tuple"),
        (lambda states: Normal(0.0, 1.0), "gives a Normal"),
        (lambda states: None, r"shape \[\]"),
        (lambda state: [1, 0] if state == 0 else [0, 1], "ambiguous.*must take a whole batch"),
        (linear(TABLES[0]), r"int64 of shape \[3\].*observe must be as in training"),
    ],
)
def test_what_is_no_policy_is_refused(policy, message):
    with pytest.raises(InputError, match=message):
        tabulate(GAME, [policy, lookups(TABLES)[1]])


@pytest.mark.parametrize(
    ("policies", "message"),
    [
        (embedding(TABLES[0]), r"\[policy\] \* 2"),
        (lookups(TABLES)[:1], "length 1"),
        (set(lookups(TABLES)), "is a set"),
        (TABLES, "ndarray, which cannot be called"),
        ({"player_0": len}, 'nothing for "player_1"'),
        ({"north": len}, "'north', which is no player's name.*\"player_0\""),
        (None, "is a NoneType"),
    ],
)
def test_there_must_be_one_callable_for_each_player(policies, message):
    with pytest.raises(InputError, match=message):
        tabulate(GAME, policies)


def test_an_unknown_way_to_observe_is_refused():
    with pytest.raises(InputError, match="Choose one of: state, features"):
        tabulate(GAME, lookups(TABLES), "pixels")
