"""Small games written in Python, whose text hides what the future depends on."""

import pyspiel

KINDS = pyspiel.GameType


class Written(pyspiel.Game):
    """A game of two players with the given class of states. It is not registered."""

    def __init__(self, state_class, name="written"):
        kind = KINDS(
            short_name=name,
            long_name=name,
            dynamics=KINDS.Dynamics.SEQUENTIAL,
            chance_mode=KINDS.ChanceMode.DETERMINISTIC,
            information=KINDS.Information.PERFECT_INFORMATION,
            utility=KINDS.Utility.ZERO_SUM,
            reward_model=KINDS.RewardModel.TERMINAL,
            max_num_players=2,
            min_num_players=2,
            provides_information_state_string=False,
            provides_information_state_tensor=False,
            provides_observation_string=False,
            provides_observation_tensor=True,
        )
        super().__init__(kind, pyspiel.GameInfo(3, 0, 2, -1.0, 1.0, 0.0, 100), {})
        self.state_class = state_class

    def new_initial_state(self):
        return self.state_class(self)


class Race(pyspiel.State):
    """The players add 1 or 2 in turn, and whoever reaches `goal` wins. From a multiple of 3 away, the mover loses."""

    goal = 7

    def __init__(self, game):
        super().__init__(game)
        self.total, self.mover = 0, 0

    def current_player(self):
        return pyspiel.PlayerId.TERMINAL if self.is_terminal() else self.mover

    def _legal_actions(self, player):
        return [1, 2]

    def _apply_action(self, action):
        self.total, self.mover = self.total + action, 1 - self.mover

    def _action_to_string(self, player, action):
        return f"add {action}"

    def is_terminal(self):
        return self.total >= self.goal

    def prize(self):
        return 1.0 if self.mover else -1.0

    def returns(self):
        return [self.prize(), -self.prize()] if self.is_terminal() else [0.0, 0.0]

    def __str__(self):
        return str(self.total)


class LongRace(Race):
    """It has 10^12 histories, and its text shows them."""

    goal = 60

    def __str__(self):
        return self.history_str()


class Flagged(Race):
    """An attribute that the text leaves out doubles the prize."""

    doubled = False

    def _apply_action(self, action):
        self.doubled = self.doubled or (self.total, action) == (0, 2)
        super()._apply_action(action)

    def prize(self):
        return super().prize() * (1 + self.doubled)


class Clocked(Race):
    def prize(self):
        return super().prize() * self.move_number()


def first_move(state):
    return pyspiel.State.history(state)[0]


class Remembering(Race):
    def prize(self):
        return super().prize() * first_move(self)


class Logged(Race):
    """It keeps a log that changes nothing."""

    log = ()

    def _apply_action(self, action):
        self.log += (action,)
        super()._apply_action(action)


class Unpicklable(Flagged):
    def __init__(self, game):
        super().__init__(game)
        self.rule = lambda: None


class Circular(Race):
    """Adding 1 at the total 2 goes back to 0."""

    def _apply_action(self, action):
        super()._apply_action(-2 if (self.total, action) == (2, 1) else action)
