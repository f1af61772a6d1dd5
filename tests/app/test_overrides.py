import numpy as np
import pytest

from marl_torch import games
from marl_torch.app import overrides
from marl_torch.app.cli import main


def read(argument):
    (override,) = overrides.parse(overrides.prepared([argument]))
    values = override.sweep_iterator() if override.is_sweep_override() else [override.value()]
    return [getattr(value, "text", value) for value in values]


@pytest.mark.parametrize(
    "text",
    [
        "oshi_zumo(coins=4)",
        "tic_tac_toe()",
        "oshi_zumo(coins=4, size=2)",
        "nim(pile_sizes=1;2,is_misere=false)",
        "repeated_game(stage_game=matrix_pd(),num_repetitions=3)",
    ],
)
def test_an_openspiel_name_with_parameters_is_one_value_and_can_be_swept(text):
    assert read(f"game.name={text}") == read(f"game.name='{text}'") == [text]
    assert read(f"game.name=nim,{text},{text}") == ["nim", text, text]


def test_hydras_own_functions_keep_their_meaning_beside_openspiels_values():
    assert read("game.name=choice(nim,hex)") == ["nim", "hex"]
    assert read("+game.coins=range(2,4)") == [2, 3]
    assert read("+game.pile_sizes=1;2,3") == ["1;2", 3]


def test_solve_takes_an_openspiel_name_with_parameters(tmp_path):
    pytest.importorskip("pyspiel")
    assert main(["solve", "game=openspiel", "game.name=oshi_zumo(coins=4)", f"hydra.run.dir={tmp_path}"]) == 0
    values = np.load(tmp_path / "solution.npz")["values"]
    assert len(values) == games.from_openspiel("oshi_zumo", coins=4).num_states
    assert values[0] == pytest.approx([0, 0], abs=1e-8)  # The game is symmetric and zero-sum.
