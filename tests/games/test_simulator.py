from types import SimpleNamespace

import numpy as np
import pytest

from marl_torch import InputError, games
from marl_torch.games.names import make_names
from marl_torch.games.simulator import Outcome
from marl_torch.trainers import ContinuingTrainer


def simulator(view, payoffs=(0.0, 1.0), observation_size=0):
    """Every step gives this view and these payoffs."""
    first = np.zeros((2, observation_size)) if observation_size else np.array(0)
    outcome = Outcome(np.array(payoffs), np.array(view), False, False)
    session = SimpleNamespace(reset=lambda seed: first, step=lambda actions: outcome)
    names = make_names(1 if observation_size else 3, [2, 2])
    return games.Simulator(lambda: session, names, 0.9, observation_size, np.array([[0.0, 0], [1, 1]]), False)


def test_an_own_simulator_is_played_in_the_states_that_it_shows():
    assert ContinuingTrainer(simulator(2)).run(5).visits.tolist() == [[1, 0, 4]]


@pytest.mark.parametrize("view", [-1, -2, 3, 0.5, [0, 1]])
def test_a_number_that_is_no_state_is_refused(view):
    with pytest.raises(InputError, match="from 0 to 2"):
        ContinuingTrainer(simulator(view)).run(5)


@pytest.mark.parametrize("view", [[0.0, 0.0], [[0.0], [np.nan]]])
def test_observations_must_be_a_finite_row_for_each_player(view):
    with pytest.raises(InputError, match="not in its space"):
        simulator(view, observation_size=1).open_session().step([0, 0])


@pytest.mark.parametrize("payoffs", [[1.0], [0.0, np.inf]])
def test_payoffs_must_be_a_finite_number_for_each_player(payoffs):
    with pytest.raises(InputError, match="2 finite numbers"):
        simulator(0, payoffs).open_session().step([0, 0])
