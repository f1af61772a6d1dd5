"""What PPO and DQN both promise."""

import inspect
from pathlib import Path

import numpy as np
import pytest
import torch
import yaml

from marl_torch import InputError, RunError, games
from marl_torch.contracts import check_learner, scripts
from marl_torch.learners import DQN, PPO, ActorCritic, Fixed, Lineup, QLearner, Reinforce
from marl_torch.trainers import ContinuingTrainer, EpisodicTrainer
from tests.learners.deep_cases import QUICK, SMALL, Gated, share_of_uniforms_loss
from tests.trainers.resuming import assert_resumes_bit_for_bit

pytestmark = pytest.mark.filterwarnings("ignore::marl_torch.TheoryWarning")
KINDS = {"ppo": PPO, "dqn": DQN}
both = pytest.mark.parametrize("name", KINDS)
slow = pytest.mark.slow


def pair():
    return Lineup([QUICK["ppo"](), QUICK["dqn"]()])


def corridor():
    """Each undiscounted stage costs 100. Player 0's action 1 ends the game more often, but is dear at state 2."""
    ends = np.zeros((3, 2, 2)) + np.array([0.02, 0.2])[:, None]
    payoffs = np.full((3, 2, 2, 2), -100.0)
    payoffs[2, 1] = -3000
    return games.TabularGame(payoffs, (1 - ends[..., None]).repeat(3, -1) / 3, 1.0, termination=ends)


@both
def test_the_config_has_the_librarys_defaults(name):
    config = yaml.safe_load((Path(__file__).parents[2] / f"conf/learner/{name}.yaml").read_text(encoding="utf-8"))
    defaults = {key: each.default for key, each in inspect.signature(KINDS[name]).parameters.items()}
    assert config.keys() == {"_target_", *defaults}
    assert all(config[key] == defaults[key] for key in defaults.keys() - {"network", "optimizer"})


@both
def test_each_setting_that_is_no_number_is_refused_by_name(name):
    for key in inspect.signature(KINDS[name]).parameters.keys() - {"network", "optimizer"}:
        for wrong in (-1, "much", float("nan")):
            with pytest.raises(InputError, match=rf"learner\.{key} is"):
                KINDS[name](**{key: wrong})


@pytest.mark.parametrize(
    "make",
    [
        lambda: PPO(SMALL, update_epochs=1, num_minibatches=2),
        pytest.param(PPO, marks=slow),
        pytest.param(DQN, marks=slow),
        pytest.param(lambda: Lineup([PPO(Gated), QLearner()]), marks=slow),
        pytest.param(lambda: Lineup([Reinforce(), DQN(Gated, max_grad_norm=0.1)]), marks=slow),
    ],
)
def test_they_keep_the_contract(make):
    check_learner(make)


class PoolsPlayers(PPO):
    def _descend(self, gradients):
        super()._descend({networks: part / part.norm(dim=(1, 2), keepdim=True) for networks, part in gradients.items()})


class CountsFilling(PPO):
    def update_batch(self, batch):
        super().update_batch(type(batch)(**vars(batch) | {"live": torch.ones_like(batch.live)}))


@pytest.mark.parametrize(("kind", "promise"), [(PoolsPlayers, "another player's"), (CountsFilling, "not live")])
def test_the_check_finds_a_subclass_that_learns_wrongly_from_batches(kind, promise):
    with pytest.raises(AssertionError, match=promise):
        check_learner(lambda: kind(SMALL, update_epochs=1, num_minibatches=2))


@pytest.mark.parametrize(
    ("kind", "game", "make"),
    [
        (ContinuingTrainer, scripts.awkward_game, pair),
        pytest.param(EpisodicTrainer, scripts.awkward_game, pair, marks=slow),
        pytest.param(EpisodicTrainer, corridor, pair, marks=slow),
        pytest.param(ContinuingTrainer, lambda: games.common_pool(5), QUICK["dqn"], marks=slow),
        pytest.param(EpisodicTrainer, lambda: games.routing(4, discount=0), QUICK["ppo"], marks=slow),
        pytest.param(ContinuingTrainer, games.nosde, lambda: Lineup([PPO(Gated), ActorCritic()]), marks=slow),
        pytest.param(EpisodicTrainer, games.investment, lambda: Lineup([Reinforce(), QUICK["dqn"]()]), marks=slow),
    ],
)
def test_both_engines_play_one_trajectory(kind, game, make):
    fused, eager = (
        kind(game(), learner=make(), engine=engine, batch=32, replicas=2, metrics="exact", log_points=1).run(100)
        for engine in ("fused", "torch")
    )
    assert (fused.visits == eager.visits).all()
    assert abs(fused.target - game().uniform_profile().numpy()).max() > 0.01
    assert fused.behavior == pytest.approx(eager.behavior, abs=1e-9)
    assert fused.metrics["amcr/behavior"] == pytest.approx(eager.metrics["amcr/behavior"], abs=1e-9)


@pytest.mark.parametrize(
    ("kind", "engine"),
    [
        (ContinuingTrainer, "torch"),
        pytest.param(ContinuingTrainer, "fused", marks=slow),
        pytest.param(EpisodicTrainer, "torch", marks=slow),
        pytest.param(EpisodicTrainer, "fused", marks=slow),
    ],
)
def test_a_resume_in_the_middle_of_a_batch_is_exact(kind, engine):
    options = {"engine": engine, "batch": 16, "replicas": 2, "metrics": "exact", "log_points": 1}
    assert_resumes_bit_for_bit(lambda: kind(scripts.awkward_game(), learner=pair(), **options), 41, 100)


def test_a_replica_plays_alone_as_beside_others_whose_episodes_are_longer():
    alone, several = (
        EpisodicTrainer(
            scripts.awkward_game(), learner=pair(), batch=20, replicas=count, engine="torch", metrics="none"
        )
        for count in (1, 3)
    )
    assert alone.run(16).behavior[0] == pytest.approx(several.run(16).behavior[0], abs=1e-9)


@both
@pytest.mark.parametrize("optimizer", [torch.optim.Adam, torch.optim.SGD])
def test_a_network_that_diverges_stops_the_run_and_names_the_learning_rate(name, optimizer):
    learner = QUICK[name](optimizer, learning_rate=1e6)
    with pytest.raises(RunError, match=r"diverged.*learner\.learning_rate=1e\+06"):
        ContinuingTrainer(games.investment(), learner=learner, batch=32, engine="torch", metrics="none").run(500)


@both
def test_a_learning_rate_that_is_changed_between_runs_takes_effect(name):
    learner = QUICK[name]()
    trainer = ContinuingTrainer(games.investment(), learner=learner, batch=16, engine="torch", metrics="none")
    trainer.run(16)
    before = [weights.clone() for weights in learner.parameters()]
    learner.learning_rate = 1e-12
    trainer.run(32)
    assert all(0 < (old - new).abs().max() < 1e-10 for old, new in zip(before, learner.parameters(), strict=True))


@both
def test_the_units_of_the_payoffs_change_nothing_even_if_they_are_not_normalized(name):
    game = games.random_game(3, 2, 2, discount=0.99)
    stretched = games.TabularGame(500 * game.payoffs - 3000, game.transitions, game.discount)
    options = {"batch": 32, "engine": "torch", "metrics": "none", "normalize": False}
    plain, other = (ContinuingTrainer(each, learner=QUICK[name](), **options).run(96) for each in (game, stretched))
    assert plain.target == pytest.approx(other.target, abs=1e-6)
    assert abs(plain.target - 0.5).max() > 1e-3


@pytest.mark.parametrize(
    ("kind", "game", "rounds"),
    [
        (ContinuingTrainer, lambda: games.random_game(4, 2, [4, 2], seed=5), 25_000),
        pytest.param(ContinuingTrainer, lambda: games.random_game(6, 2, 3, seed=6, discount=0), 100_000, marks=slow),
        pytest.param(
            ContinuingTrainer, lambda: games.random_game(6, 2, 3, seed=7, discount=0.999), 200_000, marks=slow
        ),
        pytest.param(ContinuingTrainer, corridor, 200_000, marks=slow),
        pytest.param(ContinuingTrainer, lambda: games.common_pool(4), 200_000, marks=slow),
        pytest.param(EpisodicTrainer, scripts.awkward_game, 50_000, marks=slow),
        pytest.param(EpisodicTrainer, games.big_match, 30_000, marks=slow),
    ],
)
@both
def test_they_learn_the_best_reply_to_fixed_rivals(name, kind, game, rounds):
    game = game()
    weights = game.legal * torch.from_numpy(np.random.default_rng(0).exponential(size=game.legal.shape))
    rivals = [Fixed(weights / weights.sum(-1, keepdim=True))] * (game.num_players - 1)
    result = kind(game, learner=Lineup([KINDS[name](), *rivals]), metrics="none", log_points=1).run(rounds)
    assert share_of_uniforms_loss(game, torch.from_numpy(result.target[0])) < 0.1


@slow
@pytest.mark.parametrize("kind", [ContinuingTrainer, EpisodicTrainer])
def test_they_learn_from_private_observations_in_a_simulator(kind):
    pytest.importorskip("pettingzoo")
    from tests.games.adapters.pettingzoo.environments import Signs

    lineup = Lineup([PPO(), DQN(learning_starts=0)])
    kind(games.from_pettingzoo(Signs, discount=0.5), learner=lineup, batch=256).run(5000)
    observations = torch.tensor([[-0.5, 0.0], [0.5, 0.0]], dtype=torch.float64)[None, :, None].expand(-1, -1, 2, -1)
    policies = lineup.targets(observations)[0]
    assert (policies[0, :, 0] > 0.8).all()
    assert (policies[1, :, 1] > 0.8).all()
