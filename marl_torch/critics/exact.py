"""A critic that makes no error, to tell an actor's fault from a critic's. No decentralized player could have it."""

import torch
from torch import Tensor

from marl_torch._loops import while_any
from marl_torch._memory import require_memory
from marl_torch._threads import serial_torch
from marl_torch.critics.base import Critic, Estimates, Experience
from marl_torch.errors import InputError
from marl_torch.games import AggregativeGame, Setting, TabularGame
from marl_torch.games.steps import is_played
from marl_torch.games.units import Units

READS_THE_MODEL = "critic=exact reads the game's model and every player's policy, so this run is not decentralized"
MOST_STATES = 1000


class ExactCritic(Critic):
    """Holds the true Q and V of the target profile. It reads the game's model and every player's policy.

    It learns nothing from play. The trainer calls `follow` whenever the profile may have moved.

    Attributes:
        profile: The profile whose values it holds, [replica, state, player, action].
        values: Those values, in the game's own units, [replica, player, state].
        arrivals: The transpose of (I - γP)^-1: the discounted visits to a state from each, [replica, state, start].
    """

    profile: Tensor
    values: Tensor
    arrivals: Tensor

    def reset(self, setting: Setting) -> None:
        self._model = game, _ = _model_in(setting)
        self._replicas = setting.replica_index()
        states = game.num_states
        uniform = game.uniform_profile()
        mdps = game.induced_mdps(uniform)
        system = torch.eye(states, dtype=torch.float64, device=uniform.device)
        system[mdps.sources, mdps.targets] -= game.discount * mdps.chain
        with serial_torch():
            inverse = torch.linalg.inv(system)
            values = inverse @ mdps.payoffs
        self.register_buffer("profile", setting.uniform_profiles())
        self.register_buffer("values", values.T.repeat(setting.replicas, 1, 1))
        self.register_buffer("arrivals", inverse.T.repeat(setting.replicas, 1, 1))

    def forward(self, states: Tensor, actions: Tensor) -> Tensor:
        game, units = self._model
        played = is_played(actions, self.profile.shape[-1]).double()
        return units.seen_values(game.action_values_at(states, played, self.values.mT))

    def update(self, experience: Experience) -> None:
        pass

    def estimates(self, states: Tensor) -> Estimates:
        game, units = self._model
        here = (self._replicas.unsqueeze(-1), states)
        values = self.values.mT
        # A value is the sum of several cells in an aggregative game, which share the shift between the units.
        terms = game.loads.shape[1] if isinstance(game, AggregativeGame) else 1
        q = units.seen_values(terms * game.joint_values(values)[here]) / terms
        return Estimates(q, units.seen_values(values[here].unsqueeze(-1)).squeeze(-1))

    def follow(self, profile: Tensor) -> None:
        """Take on the values of `profile` [replica, state, player, action], one changed state after another."""

        def changed() -> Tensor:
            return (profile != self.profile).any(-1).any(-1)

        for pending in while_any(changed, [self.profile, self.values, self.arrivals], profile.shape[1]):
            states = pending.long().argmax(-1)
            self._replace(states, profile[self._replicas, states], pending.any(-1))

    def _replace(self, states: Tensor, policies: Tensor, chosen: Tensor) -> None:
        """Put new policies at one state of each `chosen` replica, by Sherman and Morrison's formula.

        Each correction is the whole residual of that state's equation, and not the change in it. So it also removes
        the rounding that has gathered there.
        """
        game, _ = self._model
        payoffs, chances = game.mean_stage_at(states, policies)
        is_here = (torch.arange(game.num_states, device=states.device) == states.unsqueeze(-1)).double()
        equation = (is_here - game.discount * chances).unsqueeze(1)
        product = (self.arrivals * equation).sum(-1)
        column = self.arrivals[self._replicas, states] / product[self._replicas, states].unsqueeze(-1)
        column = torch.where(chosen.unsqueeze(-1), column, 0.0).unsqueeze(1)
        self.values += (payoffs - (self.values * equation).sum(-1)).unsqueeze(-1) * column
        self.arrivals -= (product - is_here).unsqueeze(-1) * column
        self.profile[self._replicas, states] = policies


def _model_in(setting: Setting) -> tuple[TabularGame | AggregativeGame, Units]:
    instead = "Use critic=tabular."
    game, units = setting.model or (None, None)
    if not isinstance(game, TabularGame | AggregativeGame) or units is None:
        raise InputError(f"critic=exact reads the model of a table or an aggregative game, and has none. {instead}")
    if game.num_states > MOST_STATES:
        raise InputError(
            f"This game is too large for critic=exact, whose work at each step grows as the square of the states. "
            f"It has {game.num_states:,} states, and the limit is {MOST_STATES:,}. {instead}"
        )
    size = 8 * (3 * setting.replicas + 4) * (game.num_states**2 + game.model_size)
    require_memory(size, "critic=exact", "Use fewer replicas, or critic=tabular.")
    return game, units
