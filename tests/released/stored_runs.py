"""The commands that made the stored runs. Together they cover each trainer, engine, level and kind of game."""

from dataclasses import dataclass

from tests.released.frozen import command, folder_numbers


@dataclass(frozen=True)
class Run:
    """A run that stopped at `horizon`, and is resumed to twice that."""

    settings: str
    horizon: int = 130

    @property
    def key(self):
        return "trainer.episodes" if "trainer=episodic" in self.settings else "trainer.steps"

    def start(self, folder):
        common = ["replicas=2", "metrics.log_points=3", f"{self.key}={self.horizon}", f"hydra.run.dir={folder}"]
        own_options = ["--config-dir", "examples/conf"]
        command("train", *own_options, *common, *self.settings.split())

    def resume(self, folder):
        command("train", f"resume={folder}", f"{self.key}={2 * self.horizon}")
        return folder_numbers(folder)


SMALL = "game=random game.states=3"
ENDING = "game=fishery"  # It ends, and has illegal actions.
PRICING = "game=logit_pricing game.prices=3"
POOL = "game=common_pool game.players=4"
SIMULATOR = "game=pettingzoo game.env=classic/rps-v2"
SPARSE = "game=random game.actions=2 game.successors=3"
MIXED = "actor=heterogeneous actor.rule=[optimistic_hedge,projected_gradient] actor.step_size=[10,3]"
NETWORKS = "actor=neural critic=neural actor.network.hidden=[4] critic.network.hidden=[4] critic.replay_size=50"
# One replica stops after the resume. The other plays on to the horizon, or with seed=3 has stopped before.
PATIENT = "trainer=q_learning trainer.step_size=0.5 trainer.epsilon_rate=0.02 trainer.patience=60"
START = "start_policy=start.npz"

RUNS = {
    "continuing_full_fused": Run(f"{SMALL} metrics=full engine=fused {START} record=true"),
    "continuing_full_torch": Run(f"{ENDING} metrics=full engine=torch actor=optimistic_mirror_ascent record=true"),
    "continuing_ending_fused": Run(f"{ENDING} metrics=exact engine=fused {MIXED} trainer.restart=0.05"),
    "continuing_large_fused": Run(f"{SPARSE} game.states=50 metrics=exact engine=fused actor=dual_averaging"),
    "continuing_tracked_fused": Run(f"{SMALL} metrics=tracked engine=fused actor=optimistic_dual_averaging"),
    "continuing_tracked_torch": Run(f"{SMALL} metrics=tracked engine=torch {MIXED} {START}"),
    "continuing_pricing": Run(f"{PRICING} metrics=gaps actor=projected_gradient trainer.normalize=false"),
    "continuing_aggregative_fused": Run(f"{POOL} metrics=exact engine=fused"),
    "continuing_aggregative_torch": Run("game=routing game.players=3 metrics=gaps engine=torch"),
    "continuing_simulator": Run(SIMULATOR),
    "annealed_fused": Run("trainer=continuing_annealed game=nosde metrics=none engine=fused seed=7"),
    "annealed_torch": Run("trainer=continuing_annealed metrics=exact engine=torch actor=optimistic_hedge"),
    "episodic_fused": Run(f"trainer=episodic {ENDING} metrics=full engine=fused record=true", 35),
    "episodic_torch": Run(f"trainer=episodic {SMALL} metrics=exact engine=torch {START} record=true", 15),
    "episodic_simulator": Run(f"trainer=episodic {SIMULATOR}", 15),
    "baseline_fused": Run(f"trainer=episodic_baseline {SMALL} metrics=tracked engine=fused {START}"),
    "baseline_aggregative": Run(f"trainer=episodic_baseline {POOL} metrics=gaps"),
    "baseline_torch": Run(f"trainer=episodic_baseline {ENDING} metrics=none engine=torch", 35),
    "q_learning_fused": Run(f"trainer=q_learning {ENDING} metrics=exact engine=fused trainer.epsilon_rate=0.01"),
    "q_learning_torch": Run(f"trainer=q_learning {SMALL} engine=torch trainer.epsilon=0.2 trainer.epsilon_rate=0"),
    "q_learning_patience_fused": Run(f"{PATIENT} {PRICING} metrics=gaps engine=fused"),
    "q_learning_patience_torch": Run(f"{PATIENT} {PRICING} metrics=gaps engine=torch seed=3"),
    "q_learning_simulator": Run(f"trainer=q_learning {SIMULATOR} trainer.epsilon_rate=0.01"),
    "neural": Run(f"{SMALL} {NETWORKS}", 70),
    "neural_episodic": Run("trainer=episodic actor=neural actor.network.hidden=[4]", 15),
    "neural_simulator": Run(f"game=pettingzoo game.env=mpe2.simple_spread_v4 +game.N=2 {NETWORKS}", 35),
    "linear_critic": Run("critic=linear critic.replay_size=50", 70),
    # The release ran own parts on the torch engine, whose automatic level is lighter on the last two games.
    "own_actor": Run(f"{ENDING} actor=multiplicative"),
    "own_critic": Run(f"{SMALL} critic=model"),
    "own_parts_tracked": Run(f"{SMALL} actor=multiplicative critic=model metrics=tracked"),
    "own_actor_auto_exact": Run("game=random game.states=10 game.players=3 actor=multiplicative"),
    "own_actor_auto_tracked": Run(f"{SPARSE} game.states=66 actor=multiplicative"),
}

SWEEP = ["train", "-m", "actor=hedge,projected_gradient", "seed=0,1", "replicas=2", "metrics.log_points=1"]


def start_sweep(folder):
    command(*SWEEP, f"hydra.sweep.dir={folder}", "trainer.steps=130")


def resume_sweep(folder):
    command(*SWEEP, f"resume={folder}", "trainer.steps=260")
    jobs = sorted(path.parent for path in folder.glob("*/run.json"))
    return {f"{job.name}/{key}": value for job in jobs for key, value in folder_numbers(job).items()}
