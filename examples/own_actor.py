"""An actor written outside the package: mirror ascent with the entropy, which the built-in six do not include.

python examples/own_actor.py
marl-torch train --config-dir examples/conf actor=multiplicative trainer.steps=1e5
"""

from torch import Tensor

from marl_torch import games
from marl_torch.actors import TabularActor, Turn, softmax
from marl_torch.contracts import check_actor
from marl_torch.trainers import ContinuingTrainer


class MultiplicativeWeights(TabularActor):
    """Each gain is weighed by the step size of its own round, where Hedge weighs all by the latest."""

    def advance(self, turn: Turn) -> tuple[Tensor, Tensor]:
        scores = turn.memory + turn.step_size * turn.gains
        return softmax(scores, turn.legal), scores


if __name__ == "__main__":
    check_actor(lambda: MultiplicativeWeights(step_size=3.0))
    trainer = ContinuingTrainer(games.investment(), MultiplicativeWeights(step_size=3.0), replicas=4)
    print(f"AMCR: {trainer.run(100_000).metrics['amcr/behavior'].mean():.3f}, on engine={trainer.engine}")
