"""Trainers as users write them. Each leaves the names of the parts that it plays with in `PLAYED`."""

from marl_torch.actors import OptimisticHedge
from marl_torch.trainers import ContinuingTrainer, QLearningTrainer

PLAYED = []


class Noting(ContinuingTrainer):
    def __init__(self, game, actor=None, critic=None, **options):
        super().__init__(game, actor, critic, **options)
        PLAYED.append((type(actor).__name__, getattr(critic, "decay", None)))


class Forwarding(Noting):
    def __init__(self, *arguments, **options):
        super().__init__(*arguments, **options)


class FixingByName(Noting):
    def __init__(self, game, **options):
        super().__init__(game, actor=OptimisticHedge(), **options)


class FixingByPosition(Noting):
    def __init__(self, game, **options):
        super().__init__(game, OptimisticHedge(), **options)


class Defaulting(Noting):
    def __init__(self, game, **options):
        options.setdefault("actor", OptimisticHedge())
        super().__init__(game, **options)


class Naming(QLearningTrainer):
    def __init__(self, game, actor=None, critic=None, **options):
        super().__init__(game, **options)
        PLAYED.append((type(actor).__name__, getattr(critic, "decay", None)))


class Partless(QLearningTrainer):
    def __init__(self, game, **options):
        super().__init__(game, **options)
