"""The one thing to try next. docs/how-to/which-learner.md has the evidence."""

import math
from dataclasses import dataclass

from marl_torch.games import Game, PricingGame, Simulator, TabularGame
from marl_torch.games.communication import neglected_states
from marl_torch.referee.results import Result
from marl_torch.runs.verdict.findings import Finding

# The two learners that keep a model help once each state and joint action could be played this often.
_PLAYS_FOR_A_MODEL = 15
_MOST_JOINT_ACTIONS = 10_000
_SHORT_RUN = 100_000
_USUAL_RUN = 1_000_000
_NOTABLE_PROFIT_GAIN = 0.2


@dataclass(frozen=True)
class Command:
    """A run of `marl-torch train`, whose next step is put in the command's words and not in Python's.

    Attributes:
        folder: Its folder, quoted for the shell.
        game: The arguments that name its game, likewise.
        finished: Whether it reached its horizon.
    """

    folder: str
    game: str = ""
    finished: bool = True


def next_step(result: Result, game: Game, play: Finding | None, last: Finding | None, command: Command | None) -> str:
    """What follows "Next: "."""
    words = _Words(result, command)
    learners = set(result._setup.learners) - {"Fixed"}
    if "q_learning/steps" in result.notes and learners == {"QLearner"}:  # A mixed policy never stands still.
        return f"some replicas have not stopped yet, so {words.longer()}"
    if isinstance(game, Simulator):
        return f"to see whether the payoffs still change, {words.longer()}"
    # Prices drawn at random also earn more than Nash, and then there is no scheme to test.
    if _above_nash(result, game) and ("QLearner" in learners or (last is not None and last.settled)):
        return f"to see whether a firm that undercuts is punished, {words.deviation()}"
    if last is None or not learners:
        return f"for each player's best response to the last policy, {words.evaluate()}"
    if last.rare_state is not None and not last.settled and _restarts_reach(result, game, last.rare_state):
        # Restarts only bring the visits. The gap at such a state falls once the learner aims at it.
        switches = learners != {"Regularized"} and _suits_a_model(result, game, learners)
        return f"play stops visiting some states, so train again with {words.restarts(switches)}"
    if last.settled and (play is None or play.settled or learners == {"Regularized"}):
        return words.done()
    return _to_get_nearer(result, game, learners, play, last, words)


def _to_get_nearer(
    result: Result, game: Game, learners: set[str], play: Finding | None, last: Finding, words: "_Words"
) -> str:
    judged = last if play is None or play.settled or learners == {"Regularized"} else play
    best = "Regularized" if judged is last else "Adaptive"
    early = result.stages.max() < _SHORT_RUN
    if learners == {best} or (early and judged.falling):
        return words.longer()
    # Whoever chose episodes should keep them while they make progress.
    if _suits_a_model(result, game, learners) and not (judged.falling and result._setup.unit == "episodes"):
        aim = "a last policy nearer an equilibrium" if judged is last else "less regret"
        return f"for {aim}, train again with {words.learner(best)}"
    if judged.falling or early:
        return words.longer()
    return f"for each player's best response at each state, {words.evaluate()}"


def _suits_a_model(result: Result, game: Game, learners: set[str]) -> bool:
    """Whether to suggest a learner that keeps a model. Who lines up different learners means to compare just those."""
    joint = math.prod(game.action_counts)
    if not isinstance(game, TabularGame) or joint > _MOST_JOINT_ACTIONS or len(learners) > 1:
        return False
    return bool(_PLAYS_FOR_A_MODEL * joint * game.num_states <= max(result.stages.max(), _USUAL_RUN))


def _above_nash(result: Result, game: Game) -> bool:
    is_market = isinstance(game, PricingGame) and game.market is not None
    return is_market and bool((result.metrics["collusion/profit_gain"] > _NOTABLE_PROFIT_GAIN).any())


def _restarts_reach(result: Result, game: Game, state: int) -> bool:
    """Whether play may stop visiting a state that it would keep visiting with restarts."""
    return not result._setup.restart and state in set(neglected_states(game)) - set(neglected_states(game, True))


@dataclass(frozen=True)
class _Words:
    """Each step as the command's user would type it, or else as Python."""

    result: Result
    command: Command | None

    def longer(self) -> str:
        unit = self.result._setup.unit
        rounds = 10 * self.result.rounds
        if self.command:
            return f"train for longer: marl-torch train resume={self.command.folder} trainer.{unit}={rounds:_}"
        return f"train for longer, such as {rounds:_} {unit}."

    def restarts(self, regularized: bool) -> str:
        setting = f"{'trainer.' * bool(self.command)}restart=0.01"
        if regularized:
            return f"{setting}{' ' if self.command else ' and '}{self.learner('Regularized')}"
        return setting if self.command else f"{setting}."

    def learner(self, name: str) -> str:
        whom = " for the players who learn" * ("Fixed" in self.result._setup.learners)
        episodic = self.result._setup.unit == "episodes"
        if self.command:
            return f"learner={name.lower()}{whom}{', under trainer=continuing, which counts trainer.steps' * episodic}"
        return f"learner=marl_torch.learners.{name}(){whom}{', in continuing play' * episodic}."

    def evaluate(self) -> str:
        if self.command:
            return " ".join(
                filter(None, ["run: marl-torch evaluate", self.command.game, f"policy={self.command.folder}"])
            )
        return "call marl_torch.metrics.evaluate(result.game, result.target[0])."

    def deviation(self) -> str:
        if self.command:
            return self.evaluate()
        return "call marl_torch.metrics.forced_deviation(result.game, result.target, result.states)."

    def done(self) -> str:
        if len(self.result.stages) == 1:
            return f"to see whether other seeds end here too, train again with replicas=8{'' if self.command else '.'}"
        return f"for the players' values under this policy, {self.evaluate()}"
