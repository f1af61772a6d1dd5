import pytest

from tests.engines.compiled.tracing import own_rules as own
from tests.engines.compiled.tracing.comparing import GAMES, compared

AT_ONE_STATE = [
    *(own.RegretMatching, own.Replicator, own.Tsallis, own.Sparsemax, own.BestReply, own.Adam, own.SeededRates),
    *(
        own.Rebinding,
        own.ClippedHedge,
        own.FlatTable,
        own.Logits,
        own.Autograd,
        own.SortedProfile,
        own.Traces,
        own.CountBonus,
    ),
    *(own.LinearCritic, own.Sarsa, own.BoltzmannOnVisits, own.Wolf, own.lineup, own.lineup_with_ours),
]
ELSEWHERE = [
    *(own.Forgetting, own.SpillsOver, own.BoltzmannOnSteps, own.Remembers),
    *(own.SoftmaxGradient, own.IndexAddGradient, own.LoopGradient, own.MonteCarlo),
]
QUICK = (own.RegretMatching, own.SeededRates, own.FlatTable, own.Autograd, own.Traces, own.SpillsOver)


@pytest.mark.parametrize(
    "rule", [rule if rule in QUICK else pytest.param(rule, marks=pytest.mark.slow) for rule in AT_ONE_STATE + ELSEWHERE]
)
def test_tensor_code_compiles_and_is_known_to_stay_at_the_played_state_if_it_does(rule):
    trainer = compared(rule)
    assert trainer.engine_note is None
    assert trainer._match.choice().pace.one_state_a_round == (rule in AT_ONE_STATE)


@pytest.mark.slow
@pytest.mark.parametrize("game", GAMES)
@pytest.mark.parametrize("rule", [own.RegretMatching, own.Traces, own.Wolf, own.IndexAddGradient])
def test_one_replica_compiles_in_every_kind_of_game(rule, game):
    assert compared(rule, game=game, replicas=1).engine_note is None
