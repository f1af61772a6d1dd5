import itertools
import warnings
from functools import partial

import numpy as np
import pytest

from marl_torch import InputError, games
from marl_torch.actors import NeuralActor
from marl_torch.critics import NeuralCritic
from marl_torch.trainers import ContinuingTrainer

spaces = pytest.importorskip("gymnasium.spaces")
pytest.importorskip("pettingzoo")

from tests.games.adapters.pettingzoo.environments import Late, Private, Tour  # noqa: E402

PAIR = spaces.Tuple([spaces.Discrete(2), spaces.Discrete(3)])
NAMED = spaces.Dict({"bits": spaces.MultiBinary(2), "pair": PAIR})
FINITE = {
    "tuple": (PAIR, list(np.ndindex(2, 3))),
    "dict": (NAMED, [{"pair": (a, b), "bits": np.array(bits)} for a, b, *bits in np.ndindex(2, 3, 2, 2)]),
    "integer box": (spaces.Box(-1, 1, (2,), np.int64), list(map(np.array, itertools.product((-1, 0, 1), repeat=2)))),
    "box of bytes": (spaces.Box(0, 255, (), np.uint8), list(np.arange(256, dtype=np.uint8))),
    "box of flags": (spaces.Box(0, 1, (2,), bool), [np.array(cell, bool) for cell in np.ndindex(2, 2)]),
    "large and shared": (spaces.Discrete(625, start=-5), list(range(-5, 620))),
}


def tour(space, sights, **settings):
    return games.from_pettingzoo(partial(Tour, space, sights), **settings)


@pytest.mark.parametrize("name", FINITE)
def test_each_value_of_a_finite_space_is_one_state_for_tables(name):
    space, sights = FINITE[name]
    visits = ContinuingTrainer(tour(space, sights)).run(len(sights)).visits[0]
    assert visits[visits > 0].tolist() == [1] * len(sights)


@pytest.mark.parametrize("name", FINITE)
def test_the_vector_form_of_a_structured_space_holds_gymnasiums_flattening(name):
    space, sights = FINITE[name]
    view = tour(space, sights).vector_form.open_session().reset(0)
    assert view.tolist() == [spaces.flatten(space, sights[0]).tolist()] * 2


def test_networks_see_a_structured_observation_as_a_vector():
    trainer = ContinuingTrainer(tour(*FINITE["tuple"]), NeuralActor(), NeuralCritic())
    assert trainer.play.views.tolist() == [[[1, 0, 1, 0, 0]] * 2]


def test_private_observations_are_numbered_jointly_and_never_as_one():
    sights = [Private(left=(0, 1), right=(1, 2)), Private(left=(0, 1), right=(0, 0))]
    session = tour(PAIR, sights).open_session()
    assert [session.reset(0), session.step([0, 0]).view] == [1 * 6 + 5, 1 * 6 + 0]
    assert tour(PAIR, sights, max_states=35).observation_size == 5


def test_shared_observations_that_part_after_the_trial_are_refused():
    session = tour(spaces.Discrete(200), [0] * 1001 + [Private(left=1, right=2)]).open_session()
    session.reset(0)
    for _ in range(1000):
        session.step([0, 0])
    with pytest.raises(InputError, match=r"now they differ.*max_states=40000"):
        session.step([0, 0])


def test_a_state_that_is_a_tuple_is_numbered():
    class Public(Tour):
        state_space = PAIR

        def state(self):
            return 1, self.clock

    game = games.from_pettingzoo(partial(Public, spaces.Box(0, 1), [np.zeros(1)] * 2))
    assert (game.num_states, game.open_session().reset(0), game.vector_form.observation_size) == (6, 3, 1)


def test_an_image_is_not_numbered():
    image = spaces.Box(0, 255, (40, 40, 3), np.uint8)
    assert tour(image, [image.low]).observation_size == 4800


@pytest.mark.parametrize("max_states", [0, 10_000])
@pytest.mark.parametrize(
    ("space", "sight"),
    [
        (spaces.Discrete(3), -1),
        (spaces.Discrete(3), 3),
        (spaces.Discrete(3), 0.5),
        (spaces.Discrete(3), None),
        (spaces.Discrete(3), "1"),
        (spaces.Discrete(3, start=1), 0),
        (spaces.MultiDiscrete([200, 200]), np.array([205, 3])),
        (spaces.MultiDiscrete([3, 3]), np.array([1, -1])),
        (spaces.MultiDiscrete([3, 3]), np.array([1])),
        (spaces.MultiBinary(2), np.array([0, 2])),
        (spaces.Box(0, 2, (1,), np.int64), np.array([0.5])),
        (spaces.Box(0, 255, (1,), np.uint8), np.array([300])),
        (PAIR, (0, 1, 2)),
        (PAIR, (0, -1)),
        (PAIR, 0),
        (NAMED, {"pair": (0, 0)}),
        (spaces.Tuple([spaces.Box(0, 1), spaces.Discrete(2)]), (np.zeros(1), -1)),
        (spaces.Tuple([spaces.Box(0, 1, (1,)), spaces.Box(0, 1, (2,))]), (np.zeros(2), np.zeros(1))),
        (spaces.Text(2), "long"),
    ],
)
def test_an_observation_that_would_pass_for_another_is_refused(space, sight, max_states):
    space.seed(0)
    with pytest.raises(InputError, match="its space"):
        tour(space, [space.sample(), sight], max_states=max_states)


def test_a_continuous_observation_beyond_its_bounds_is_kept_and_pointed_out_once():
    with pytest.warns(UserWarning, match="outside the bounds") as said:
        view = tour(spaces.Box(0, 1), [np.array([7.0])]).open_session().reset(0)
    assert (len(said), view.tolist()) == (1, [[7], [7]])


def test_a_bound_that_float32_rounds_is_not_pointed_out():
    with warnings.catch_warnings(action="error"):
        assert tour(spaces.Box(-0.7, 0.7), [np.array([0.7]), np.array([-0.7])]).observation_size == 1


def test_agents_and_spaces_may_appear_only_at_reset():
    game = games.from_pettingzoo(partial(Late, spaces.Discrete(3), [0, 1, 2]))
    visits = ContinuingTrainer(game, replicas=2).run(30).visits
    assert visits[:, [0, 4, 8]].tolist() == [[10] * 3] * 2
