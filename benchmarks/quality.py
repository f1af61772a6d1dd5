"""The AMCR that the default settings reach."""

from marl_torch import games
from marl_torch.trainers import ContinuingTrainer, EpisodicTrainer


def defaults() -> str:
    cases = (games.investment(), games.random_game(5, 2, 3), games.random_game(10, 3, 3))
    trainers = {
        "continuing": (ContinuingTrainer, {}, 7),
        "continuing_annealed": (ContinuingTrainer, {"epsilon": 1, "epsilon_decay": 0.5}, 7),
        "episodic": (EpisodicTrainer, {}, 6),
        "episodic_baseline": (EpisodicTrainer, {"baseline": True, "epsilon": 0.5, "step_scale": 15}, 6),
    }
    lines = ["| `trainer=` | horizon | investment | 5×2×3 | 10×3×3 |", "| --- " * 5 + "|"]
    for name, (kind, options, power) in trainers.items():
        runs = [kind(game, replicas=4, metrics="exact", log_points=1, **options).run(10**power) for game in cases]
        for exponent in range(6, power + 1):
            means = [run.history.metrics["amcr/behavior"][exponent - 1].mean() for run in runs]
            lines.append(f"| `{name}` | 1e{exponent} {kind.unit} | {' | '.join(f'{mean:.2g}' for mean in means)} |")
    return "\n".join(lines)
