import pytest

from marl_torch import actors, games
from marl_torch.trainers import ContinuingTrainer, EpisodicTrainer, QLearningTrainer
from tests.trainers import literal
from tests.trainers.test_reproducibility import assert_same

MIXED = ["optimistic_hedge", "optimistic_mirror_ascent", "dual_averaging"]
CASES = {
    "mixed actors": lambda: ContinuingTrainer(
        literal.three_players(rough=True), actors.Heterogeneous(MIXED), epsilon_decay=0.2, metrics="full", replicas=2
    ),
    "episodes": lambda: EpisodicTrainer(literal.three_players(), baseline=True, metrics="exact"),
    "delayed updates": lambda: ContinuingTrainer(games.random_game(53, 2, 2), metrics="exact"),
    "tracked": lambda: ContinuingTrainer(games.random_game(800, 2, 3, successors=2), metrics="tracked"),
    "crowd": lambda: ContinuingTrainer(games.common_pool(6), metrics="exact"),
    "q-learning": lambda: QLearningTrainer(games.investment(), metrics="exact"),
}


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (index > 0)) for index, name in enumerate(CASES)]
)
def test_kernels_for_fixed_shapes_give_the_same_bits(name):
    general, fixed = CASES[name](), CASES[name]()
    fixed.prepare(10**9)
    assert fixed._match.choice().engine._play_rounds is not general._match.choice().engine._play_rounds
    assert_same(general.run(20_000), fixed.run(20_000))
