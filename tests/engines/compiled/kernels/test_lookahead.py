import numpy as np

from marl_torch import games
from marl_torch.engines.compiled.kernels import lookahead
from marl_torch.trainers import ContinuingTrainer


def test_looking_ahead_changes_no_bit_of_a_run(monkeypatch):
    game = games.random_game(7, 2, 3, successors=2)
    plain = ContinuingTrainer(game, metrics="none", engine="fused").run(500)
    monkeypatch.setattr(lookahead, "_CACHED", 0)
    trainer = ContinuingTrainer(game, metrics="none", engine="fused")
    ahead = trainer._match.choice().engine._workers[0]._own[0][-1]
    assert [trainer.play.visits.data_ptr(), 8] in ahead.tables.tolist()
    assert ahead.firsts[-1] == game.transition_matrix().nnz
    np.testing.assert_array_equal(trainer.run(500).target, plain.target)
