"""The common pool with a thousand players: the cost of a step against a hundred players', and the peak memory."""

import tempfile
from functools import partial

from benchmarks.harness import Row, markdown, medians, peak_bytes
from marl_torch import games
from marl_torch.trainers import ContinuingTrainer, EpisodicTrainer, Trainer

STEPS = 100_000
# An episode has ten steps on average, so this many pass STEPS by five standard deviations.
EPISODES = 10_500
CASES = (
    ("Algorithm 1", ContinuingTrainer, STEPS, f"trainer=continuing trainer.steps={STEPS}"),
    ("Algorithm 2", EpisodicTrainer, EPISODES, f"trainer=episodic trainer.episodes={EPISODES}"),
)


def measure() -> list[Row]:
    """Both sizes are timed with the same metrics. The memory is the whole command's, at its defaults."""
    rows = []
    for name, kind, horizon, overrides in CASES:
        work = f"{name}, common pool, 1000 players, 1e5 steps with gaps"
        large, small = medians(*(partial(microseconds, kind, players, horizon) for players in (1000, 100)))
        rows.append(Row(work, "100 players", large, small, "µs a step", at_most=15))
        rows.append(Row(f"{work}, peak memory", "2 GB", gigabytes(overrides), 2.0, "GB", at_most=1))
    return rows


def microseconds(kind: type[Trainer], players: int, horizon: int) -> float:
    result = kind(games.common_pool(players), metrics="gaps", log_points=1).run(horizon)
    if result.stages[0] < STEPS or not all(result.metrics[tag][0] >= 0 for tag in ("gap/mpe", "gap/mcce_realized")):
        raise RuntimeError("The run was too short, or gave no gaps, so its time does not count.")
    return float(1e6 * result.seconds / result.stages[0])


def gigabytes(overrides: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        arguments = ["train", "game=common_pool", "game.players=1000", *overrides.split(), f"hydra.run.dir={folder}"]
        return peak_bytes(f"from marl_torch.app.cli import main\nassert main({arguments!r}) == 0") / 1e9


if __name__ == "__main__":
    print(markdown(measure()))
