"""Each claim of a verdict, against closed forms and against brute force over the pure policies."""

import itertools
import re
from dataclasses import replace

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from marl_torch import games
from marl_torch.learners import Adaptive, Fixed, Regularized
from marl_torch.referee.results import History, Setup
from marl_torch.runs import text
from marl_torch.runs.verdict import chains, verdict
from marl_torch.runs.verdict.advice import Command
from marl_torch.runs.verdict.distances import Distance
from marl_torch.runs.verdict.gaps import Deviations
from marl_torch.runs.verdict.trends import trend
from marl_torch.trainers import ContinuingTrainer

LEARNING = Setup("steps", ("ActorCritic", "ActorCritic"))


def investing(north, south):
    """The paper's profile with these chances of investing at the poor state."""
    return np.array([[[1 - north, north], [1 - south, south]], [[1.0, 0.0], [1.0, 0.0]]])


def played(game, *profiles, steps=10, metrics="exact", **options):
    """A result whose replicas end at these profiles."""
    learner = Fixed(np.stack(profiles))
    trainer = ContinuingTrainer(
        game, learner=learner, replicas=len(profiles), engine="torch", metrics=metrics, **options
    )
    return replace(trainer.run(steps), _setup=LEARNING)


def words(result, command=None):
    return " ".join(verdict(result, command).split())


@pytest.fixture(scope="module")
def waiting():
    return played(games.investment(), investing(0, 0))


def test_the_gap_and_the_deviation_are_the_papers(waiting):
    said = words(waiting)
    # GapMPE(Π_00) is 1/10, and payoffs run from -1/2 to 1.
    assert "The last policy is far from an equilibrium (MPE). Its MPE gap is 0.1, or 6.7% of the payoff range" in said
    assert 'Her best response at "poor" is "invest", but she plays "wait".' in said
    assert repr(waiting.verdict()) == verdict(waiting)


def test_replicas_at_two_pure_equilibria_are_not_shown_as_the_mixed_one():
    said = words(played(games.investment(), investing(0, 1), investing(1, 0), investing(1, 0)))
    # With one investor the chain leaves poor with 1/3 and rich with 1/4, so poor has 3/7.
    assert "1, 2 poor 43% invest wait rich 57% wait wait 0 poor 43% wait invest" in said
    assert "The last policy is an equilibrium (MPE)." in said
    assert "gains most" not in said


def test_no_regret_over_time_is_kept_apart_from_the_last_policy(waiting):
    said = words(replace(waiting, regrets=0 * waiting.regrets))
    assert "Play over time is an equilibrium (MBCCE)." in said
    assert "The last policy is far from" in said
    assert said.endswith("learner=marl_torch.learners.Regularized().")


def test_the_next_step_of_a_command_is_in_its_own_words(waiting):
    assert words(waiting, Command("out")).endswith("train again with learner=adaptive")
    adaptive = replace(waiting, _setup=Setup("steps", ("Adaptive", "Adaptive")))
    assert words(adaptive, Command("out")).endswith("marl-torch train resume=out trainer.steps=100")
    assert words(waiting, Command("out", finished=False)).endswith("To go on: marl-torch train resume=out")


def test_fixed_players_are_also_judged_apart():
    result = replace(played(games.investment(), investing(0.8, 0.5)), _setup=Setup("steps", ("ActorCritic", "Fixed")))
    # Against a rival who invests half the time, north is indifferent.
    assert "Without the fixed players the gap is 0% of the payoff range" in words(result)
    assert '"south" gains most' in words(result)


def test_a_players_scale_and_offset_change_no_share():
    game = games.random_game(states=2, actions=2)
    transitions = np.random.default_rng(0).dirichlet([1, 1], (2, 2, 2))
    said = []
    for payoffs in (game.payoffs, game.payoffs * torch.tensor([1e6, 1e-3]) + torch.tensor([1e12, 0.0])):
        scaled = games.TabularGame(payoffs, transitions, 0.9)
        said.append(re.findall(r'[\d.]+%|"\w+"', words(played(scaled, investing(1, 0)))))
    assert said[0] == said[1]


def test_one_extreme_payoff_does_not_make_a_bad_policy_near():
    own = np.array([[0.0, 0.0, 0.0], [1.0, 1.0, 1.0], [-1e6, 0.0, 0.0]])
    game = games.TabularGame(np.stack([own, own.T], -1)[None], np.ones((1, 3, 3, 1)), 0.5)
    said = words(played(game, np.array([[[1.0, 0, 0], [1.0, 0, 0]]])))
    assert "The last policy is not shown to be near an equilibrium (MPE), as the gain is large" in said


@pytest.mark.parametrize(
    ("distance", "claim"),
    [
        (Distance(np.array([0.009, 0.0]), 0.2), "is near an equilibrium (X)."),
        (Distance(np.array([0.009, 0.3]), 0.2), "is near an equilibrium (X) in 1 of 2 replicas."),
        (Distance(np.array([0.011, 0.3]), 0.2), "is not near an equilibrium (X)."),
        (Distance(np.array([0.051, 0.3]), 0.2), "is far from an equilibrium (X)."),
        (Distance(np.array([0.004]), 0.005), "no nearer than uniform play."),
        (Distance(np.array([0.004]), 0.2, (np.array([0.0]), np.array([0.02]))), "may be near an equilibrium (X)."),
        (
            Distance(np.array([0.06]), 0.2, (np.array([0.0]), np.array([0.12]))),
            "seems not to be near an equilibrium (X).",
        ),
    ],
)
def test_a_headline_claims_only_what_holds_in_every_replica_and_within_the_bounds(distance, claim):
    assert distance.sentence("It", "X").endswith(claim)


@pytest.mark.parametrize(
    ("means", "claim"),
    [
        ([9, 4, 3, 2], "It is still falling: it was 4 at 30 steps."),
        ([9, 4, 4, 3.9], "It has hardly changed"),
        ([9, 4, 5, 6], "It has risen"),
        ([9, 4, 9, 2], "It goes up and down: between 2 and 9 since 30 steps."),
    ],
)
def test_the_trend_is_that_since_a_third_of_the_run(waiting, means, claim):
    history = History(np.array([10, 30, 60, 100]), {"gap/mpe": np.array(means, float)[:, None]}, {})
    assert trend(replace(waiting, history=history, rounds=100, stages=np.array([100])), "gap/mpe").sentence.startswith(
        claim
    )


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.sampled_from([(0.0, 1.0), (0.9, 1.0), (0.9, 0.7), (1.0, 0.7)]))
def test_the_named_deviation_and_the_long_run_are_those_of_brute_force(seed, setting):
    discount, staying = setting
    random = np.random.default_rng(seed)
    payoffs = random.random((3, 2, 2, 2)) * [1, 100]
    moves = staying * random.dirichlet(np.ones(3), (3, 2, 2))
    game = games.TabularGame(payoffs, moves, discount, termination=np.full((3, 2, 2), 1 - staying))
    profile = random.dirichlet([0.3, 0.3], (3, 2))

    def chain_and_values(policies):
        law = np.einsum("sa,sb->sab", policies[:, 0], policies[:, 1])
        chain = np.einsum("sab,sabt->st", law, moves)
        return chain, np.linalg.solve(np.eye(3) - discount * chain, np.einsum("sab,sabi->si", law, payoffs))

    chain, on_path = chain_and_values(profile)
    gains = {}
    for player, actions in itertools.product(range(2), itertools.product(range(2), repeat=3)):
        changed = profile.copy()
        changed[:, player] = np.eye(2)[list(actions)]
        span = payoffs[..., player].max() - (payoffs[..., player].min() if staying == 1 else 0)
        for state, gain in enumerate((chain_and_values(changed)[1] - on_path)[:, player]):
            share = gain / span / game.effective_horizon
            gains[state, player, actions[state]] = max(share, gains.get((state, player, actions[state]), 0))
    found = Deviations.against(game, torch.tensor(profile)[None])
    _, state, player = found.largest()
    assert (state, player, found.replies[0, state, player]) == max(gains, key=gains.get)
    assert found.distance(None).shares == pytest.approx([max(gains.values())])

    restarting = 0.9 * chain + (1 - 0.9 * staying) * game.start.numpy()
    assert chains.long_run(game, torch.tensor(profile), 0.1) == pytest.approx(
        np.linalg.matrix_power(restarting, 200)[0]
    )


def test_sweeps_find_the_long_run_of_a_large_game():
    game = games.random_game(states=450, actions=2, successors=3)
    mdps = game.induced_mdps(game.uniform_profile())
    chain = np.zeros((450, 450))
    chain[mdps.sources, mdps.targets] = mdps.chain
    expected = np.linalg.matrix_power(chain, 256)[7]
    assert chains.long_run(game, game.uniform_profile(), 0.0, 7) == pytest.approx(expected, abs=1e-6)


def test_without_metrics_a_verdict_solves_nothing(monkeypatch):
    result = played(games.investment(), investing(1, 0), metrics="none")
    monkeypatch.setattr(type(result.game), "induced_by_law", None)
    assert "share of visits" in words(result)
    assert "was not measured" in words(result)


def test_a_game_too_large_to_solve_again_is_judged_by_its_tags(waiting, monkeypatch):
    monkeypatch.setattr(chains, "_MOST_NUMBERS", 0)
    monkeypatch.setattr(type(waiting.game), "induced_by_law", None)
    assert "is far from an equilibrium (MPE). Its MPE gap is 0.1, or 6.7% of the payoff range. " in words(waiting)


@pytest.mark.parametrize(("error", "claim"), [(0.001, "is far from"), (1.0, "seems not to be near")])
def test_a_tracked_amcr_stands_beside_its_bound_or_its_note(waiting, error, claim):
    metrics = {**waiting.metrics, "bound/tracking_error": np.array([error])}
    tracked = replace(waiting, level="tracked", metrics=metrics)
    assert f"Play over time {claim} an equilibrium" in words(tracked)
    assert f"within {error:g} of the exact value." in words(tracked)
    assert "It is approximate: missed." in words(replace(tracked, notes={"amcr/behavior": "approximate: missed"}))


def test_names_cannot_steer_the_terminal_and_wide_ones_line_up():
    assert text.quoted("a\x1b[2J") == '"a\\x1b[2J"'
    assert text.table(["好的", "x"], [["abc", "y"]]).splitlines() == ["好的  x", "----  -", "abc   y"]


@pytest.mark.slow
def test_the_yardstick_is_the_amcr_that_uniform_play_really_has():
    game = games.random_game(states=4)
    result = ContinuingTrainer(game, learner=Fixed(game.uniform_profile()), restart=0.3).run(200_000)
    own, yardstick = re.search(r"AMCR, is \S+ or (\S+) of .*? uniform play has (\S+)\.", words(result)).groups()
    assert own == yardstick


@pytest.mark.slow
def test_following_the_advice_in_nosde_brings_first_play_and_then_the_policy_near():
    said = [
        words(ContinuingTrainer(games.nosde(), learner=own).run(300_000)) for own in (None, Adaptive(), Regularized())
    ]
    assert said[0].endswith("Adaptive().")
    assert "Play over time is near" in said[1]
    assert said[1].endswith("Regularized().")
    assert "The last policy is near" in said[2]
