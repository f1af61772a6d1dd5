"""Rules as researchers write them, in many styles. All are plain tensor code."""

import torch
from torch import nn
from torch.nn import functional

from marl_torch.actors import Actor, GradientActor, Hedge, TabularActor
from marl_torch.actors.choice import project
from marl_torch.critics import Critic, Estimates, TabularCritic
from marl_torch.learners import ActorCritic, Learner, Lineup, QLearner
from tests.engines.compiled.tracing.comparing import Weights, softmax


class Rule(TabularActor):
    def __init__(self):
        super().__init__(0.5)


class RegretMatching(Rule):
    def advance(self, turn):
        value = torch.einsum("rpa,rpa->rp", turn.policy, turn.gains)
        regrets = functional.relu(0.99 * turn.memory + turn.gains - value[..., None]) * turn.legal
        total = regrets.sum(dim=-1, keepdim=True)
        uniform = turn.legal.double() / turn.legal.sum(-1, keepdim=True)
        return torch.where(total > 1e-9, (regrets / total).nan_to_num(), uniform), regrets


class Replicator(Rule):
    def advance(self, turn):
        mean = (turn.policy.unsqueeze(-2) @ turn.gains.unsqueeze(-1)).squeeze(-1)
        policy = torch.addcmul(turn.policy, turn.policy, (turn.gains - mean).tanh(), value=0.1)
        return functional.normalize(policy, p=1, dim=-1), turn.memory


class Tsallis(Rule):
    def advance(self, turn):
        memory = turn.memory + turn.step_size * turn.gains
        scores = memory.masked_fill(~turn.legal, float("-inf"))
        low = scores.max(-1, keepdim=True).values + 1
        high = low + scores.size(-1) ** 0.5
        for _ in range(50):
            middle = (low + high) / 2
            above = ((middle - scores) ** -2).sum(-1, keepdim=True) > 1
            low, high = torch.where(above, middle, low), torch.where(above, high, middle)
        policy = (low - scores).pow(-2)
        return policy / policy.sum(-1, keepdim=True), memory


class Sparsemax(Rule):
    def advance(self, turn):
        memory = turn.memory + turn.step_size * turn.gains
        scores = memory.clone()
        scores[~turn.legal] = -1e9
        ranked, _ = torch.sort(scores, dim=-1, descending=True)
        sums = ranked.cumsum(-1) - 1
        support = (ranked * torch.arange(1, scores.shape[-1] + 1) > sums).sum(-1, keepdim=True)
        return torch.clamp(scores - torch.take_along_dim(sums, support - 1, -1) / support, min=0), memory


class BestReply(Rule):
    def advance(self, turn):
        memory = turn.memory + turn.gains + 1e-3 * torch.arange(turn.gains.shape[-1])
        best = functional.one_hot(memory.masked_fill(~turn.legal, -1e9).argmax(-1), memory.shape[-1])
        return torch.lerp(turn.policy, best.to(memory), turn.step_size), memory


class Adam(Weights):
    def prepare(self, setting):
        self.index = torch.arange(setting.replicas)
        self.register_buffer("squares", torch.zeros_like(self.policy))
        self.counts = torch.zeros(setting.replicas, len(setting.legal), dtype=torch.long)

    def gains(self, turn):
        here = self.index, turn.states
        self.counts[here] += 1
        self.squares[here] = 0.9 * self.squares[here] + 0.1 * turn.gains**2
        correction = 1 - 0.9 ** self.counts[here].double()
        return turn.gains / ((self.squares[here] / correction.view(-1, 1, 1)).sqrt() + 1e-8)


class SeededRates(Weights):
    def prepare(self, setting):
        draws = [torch.rand((), generator=torch.Generator().manual_seed(seed % 2**31)) for seed in setting.seeds]
        self.rates = torch.stack(draws).double().view(-1, 1, 1)

    def gains(self, turn):
        return self.late(self.rates, 1.0) * turn.gains


class Rebinding(Weights):
    def prepare(self, setting):
        self.last = setting.zeros(*setting.legal.shape[1:])

    def gains(self, turn):
        forecast, self.last = self.last, turn.gains
        return 2 * turn.gains - forecast


class ClippedHedge(Hedge):
    def update(self, states, gains, visits):
        super().update(states, gains.clamp(max=3.0) / visits.log1p()[:, None, None], visits)


class FlatTable(Actor):
    def reset(self, setting):
        self.legal = setting.legal
        self.first_rows = setting.replica_index() * len(setting.legal)
        self.scores = nn.Parameter(setting.zeros(*setting.legal.shape))

    def forward(self, states):
        return softmax(self.scores.flatten(0, 1)[self.first_rows + states], self.legal[states])

    def profile(self):
        return softmax(self.scores, self.legal)

    def update(self, states, gains, visits):
        self.scores.data.flatten(0, 1).index_add_(0, self.first_rows + states, gains, alpha=0.1)


class Logits(Actor):
    def reset(self, setting):
        self.legal = setting.legal
        self.register_buffer("logits", setting.zeros(*setting.legal.shape))

    def forward(self, states):
        return self.profile()[torch.arange(states.shape[0]), states]

    def profile(self):
        return torch.log_softmax(torch.where(self.legal, self.logits, -torch.inf), dim=-1).exp()

    def update(self, states, gains, visits):
        rows = states.view(-1, 1, 1, 1).expand(-1, 1, *gains.shape[1:])
        self.logits.scatter_add_(1, rows, (gains * visits.rsqrt().view(-1, 1, 1)).unsqueeze(1))


class SortedProfile(Logits):
    def profile(self):
        return project(self.logits, self.legal)


class Autograd(Logits):
    def update(self, states, gains, visits):
        here = torch.arange(len(states)), states
        with torch.enable_grad():
            logits = self.logits[here].clone()
            logits.requires_grad = True
            policy = softmax(logits, self.legal[states])
            (slope,) = torch.autograd.grad((policy * gains).sum() - 0.01 * logits.square().sum(), logits)
        self.logits[here] += slope


class Forgetting(Logits):
    statewise = False

    def update(self, states, gains, visits):
        self.logits.data *= 0.95
        super().update(states, gains, visits)


class SpillsOver(Weights):
    def gains(self, turn):
        neighbor = self._replicas, (turn.states + 1) % self.policy.shape[1]
        mixed = torch.lerp(self.policy[neighbor], self.policy[neighbor] ** 2, 0.3)
        self.policy[neighbor] = self.late(mixed / mixed.sum(-1, keepdim=True), self.policy[neighbor])
        return turn.gains


class Traces(TabularCritic):
    def reset(self, setting):
        super().reset(setting)
        self.register_buffer("traces", setting.zeros(len(setting.legal), 1))

    def update(self, experience):
        here = self._replicas, experience.states
        errors = experience.expected_gains - self.v[here]
        super().update(experience)
        self.traces.mul_(0.5)
        self.traces[here] = 1.0
        self.v += 0.1 * self.traces * errors[:, None]
        self.traces[experience.ended] = 0


class CountBonus(TabularCritic):
    def forward(self, states, actions):
        cells = self._setting.cells(actions)[..., 0]
        counts = self.counts[self._replicas, states].gather(-1, cells)
        return super().forward(states, actions) + 0.1 / torch.sqrt(1 + counts)


class LinearCritic(Critic):
    def reset(self, setting):
        self.setting = setting
        self.features = torch.linspace(0, 9, 2 * len(setting.legal), dtype=torch.float64).view(-1, 2).cos()
        self.register_buffer("w", setting.zeros(setting.legal.shape[1], setting.num_cells, 2))
        self.register_buffer("u", setting.zeros(setting.legal.shape[1], 2))

    def forward(self, states, actions):
        q = torch.einsum("rpcf,rf->rpc", self.w, self.features[states])
        return q.gather(-1, self.setting.cells(actions)[..., 0])

    def update(self, experience):
        now, then = self.features[experience.states], self.features[experience.next_states]
        own = experience.actions.unsqueeze(-1)
        ahead = torch.bmm(self.u, then.unsqueeze(-1)) * ~experience.ended[:, None, None]
        errors = experience.payoffs.unsqueeze(-1) + 0.7 * ahead
        errors -= self(experience.states, experience.actions).gather(-1, own)
        cells = self.setting.cells(experience.actions)[..., 0].gather(-1, own)
        steps = torch.zeros_like(self.w[..., 0]).scatter(-1, cells, errors)
        self.w += 0.1 * steps[..., None] * now[:, None, None]
        self.u += 0.1 * (experience.expected_gains[..., None] - self.u @ now[..., None]) * now[:, None]

    def estimates(self, states):
        features = self.features[states]
        return Estimates(torch.einsum("rpcf,rsf->rspc", self.w, features), features @ self.u.mT)


class SoftmaxGradient(GradientActor):
    def reset(self, setting):
        self.legal = setting.legal
        self.index = setting.replica_index()
        self.register_buffer("logits", setting.zeros(*setting.legal.shape))

    def forward(self, states):
        return softmax(self.logits[self.index, states], self.legal[states])

    def profile(self):
        return softmax(self.logits, self.legal)

    def slopes(self, states, steps):
        policy = self(states)
        return policy * (steps - (policy * steps).sum(-1, keepdim=True))

    def ascend(self, states, steps):
        self.logits.index_put_((self.index.expand_as(states), states), self.slopes(states, steps), accumulate=True)


class IndexAddGradient(SoftmaxGradient):
    def ascend(self, states, steps):
        rows = (states + self.index * len(self.legal)).reshape(-1)
        self.logits.view(-1, *steps.shape[2:]).index_add_(0, rows, self.slopes(states, steps).flatten(0, 1))


class LoopGradient(SoftmaxGradient):
    def ascend(self, states, steps):
        for state, step in zip(states, steps, strict=True):
            self.logits[self.index, state] += self.slopes(state, step)


class Sarsa(Learner):
    def reset(self, setting):
        self.setting = setting
        self.index = setting.replica_index()
        self.register_buffer("q", setting.zeros(*setting.legal.shape))

    def profile(self):
        return softmax(5 * self.q, self.setting.legal)

    def update(self, step):
        ahead = (self(step.next_states) * self.q[self.index, step.next_states]).sum(-1)
        wanted = step.payoffs + self.setting.discount * ahead.masked_fill(step.ended[:, None], 0)
        played = functional.one_hot(step.actions, self.q.shape[-1]).float()
        row = self.q[self.index, step.states]
        self.q[self.index, step.states] = row + 0.2 * played * (wanted[..., None] - row)


class BoltzmannOnVisits(Sarsa):
    def clock(self, moment):
        return moment.visits

    def behavior(self, target, moment):
        scores = self.q[self.index[:, None], moment.states] * torch.log(2 + self.clock(moment))[..., None, None]
        return softmax(scores, moment.uniform > 0)


class BoltzmannOnSteps(BoltzmannOnVisits):
    def clock(self, moment):
        return moment.steps


class Wolf(Sarsa):
    def reset(self, setting):
        super().reset(setting)
        self.register_buffer("policy", setting.uniform_profiles())
        self.register_buffer("average", setting.uniform_profiles())

    def profile(self):
        return self.policy

    def update(self, step):
        super().update(step)
        here = self.index, step.states
        self.average[here] += (step.target - self.average[here]) / step.visits.view(-1, 1, 1)
        q = self.q[here]
        winning = torch.linalg.vecdot(step.target - self.average[here], q) > 1e-9
        cuts = torch.min(step.target, torch.where(winning, 0.01, 0.04).unsqueeze(-1))
        best = q.masked_fill(~self.setting.legal[step.states], -torch.inf).argmax(-1, keepdim=True)
        self.policy[here] = (step.target - cuts).scatter_add(-1, best, cuts.sum(-1, keepdim=True))


class Remembers(Sarsa):
    """Keeps what it was handed, which the engines must not reuse."""

    def reset(self, setting):
        super().reset(setting)
        self.states = torch.zeros(setting.replicas, dtype=torch.long)
        self.target = setting.uniform_profiles()[:, 0].clone()

    def update(self, step):
        super().update(step)
        self.q[self.index, self.states] += 0.1 * self.target
        self.states, self.target = step.states, step.target


class MonteCarlo(Sarsa):
    episodic = True

    def update_episode(self, episode):
        returns = (episode.payoffs * episode.live[..., None]).flip(0).cumsum(0).flip(0)
        steps = functional.one_hot(episode.actions, self.q.shape[-1]) * returns[..., None]
        self.q.index_put_((self.index, episode.states), 0.01 * steps, accumulate=True)


def lineup():
    return Lineup([ActorCritic(RegretMatching(), CountBonus()), Wolf()])


def lineup_with_ours():
    return Lineup([QLearner(epsilon=0.1, epsilon_rate=0), ActorCritic(Adam())])
