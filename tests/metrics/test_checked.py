import numpy as np
import pytest
import torch

from marl_torch import InputError, games, metrics, solvers
from marl_torch.metrics import bellman, gaps

LEGAL = np.ones((2, 2, 3), bool)
LEGAL[1, 0, 2] = False
RANDOM = np.random.default_rng(0)
GAME = games.TabularGame(RANDOM.random((2, 3, 3, 2)), RANDOM.dirichlet([1, 1], (2, 3, 3)), 0.9, legal=LEGAL)
PROFILE = GAME.uniform_profile()
LAW = GAME.law(PROFILE)
STACK = torch.stack([PROFILE, PROFILE])
MDPS = GAME.induced_mdps(PROFILE)
AXIS = solvers.Axis("value", 0, 0)
# Each public function of a policy, and a policy that it takes.
CALLS = {
    "mpe_gap": (lambda given: metrics.mpe_gap(GAME, given), PROFILE),
    "mcce_gap": (lambda given: metrics.mcce_gap(GAME, given), LAW),
    "amcr": (lambda given: metrics.amcr(GAME, [0, 1], given), STACK),
    "deviation_values": (lambda given: metrics.deviation_values(MDPS, given), PROFILE),
    "evaluate": (lambda given: metrics.evaluate(GAME, given).gap, PROFILE),
    "evaluate_law": (lambda given: metrics.evaluate_law(GAME, given).gap, LAW.view(2, 3, 3)),
    "mixture": (lambda given: metrics.mixture(GAME, given, np.full((2, 2), 0.25)).violation, STACK),
    "mbcce": (lambda given: solvers.mbcce(GAME, base=given).violation, PROFILE),
    "mbcce_candidates": (lambda given: solvers.mbcce_candidates(GAME, given).violation, STACK),
    "pure_variations": (lambda given: solvers.pure_variations(GAME, given, [0]), STACK),
    "Axis.of": (lambda given: AXIS.of(GAME, given), STACK),
}


def spoiled(policy, fault):
    policy = policy.clone()
    entries = policy.view(-1)
    if fault == "illegal":
        place = int((entries == 0).nonzero()[0])
        row = policy.view(-1, policy.shape[-1])[place // policy.shape[-1]]
        donor = int(entries[:place].nonzero()[-1]) if not row.any() else place - place % len(row) + int(row.argmax())
        entries[place] += 0.05
        entries[donor] -= 0.05
    elif fault == "from 0 to 1":
        entries[0] += 1
        entries[1] -= 1
    elif fault == "nan":
        entries[0] = torch.nan
    return {"sum to 1": policy * 0.8, "shape": policy[..., :-1]}.get(fault, policy)


@pytest.mark.parametrize("name", CALLS)
def test_arrays_lists_and_single_precision_give_what_a_tensor_gives(name):
    call, policy = CALLS[name]
    for given in (policy.numpy(), policy.tolist(), policy.float(), policy.float().numpy()):
        np.testing.assert_allclose(call(given), call(policy), atol=1e-9)


@pytest.mark.parametrize("fault", ["sum to 1", "from 0 to 1", "nan", "illegal", "shape"])
@pytest.mark.parametrize("name", CALLS)
def test_what_is_no_distribution_over_legal_actions_is_refused(name, fault):
    call, policy = CALLS[name]
    with pytest.raises(InputError, match=fault):
        call(spoiled(policy, fault))


@pytest.mark.parametrize(
    ("name", "unchecked"),
    [
        ("mpe_gap", lambda given: gaps.mpe_gap(GAME, given)),
        ("mcce_gap", lambda given: gaps.mcce_gap(GAME, given)),
        ("amcr", lambda given: gaps.amcr(GAME, torch.tensor([0, 1]), given)),
        ("deviation_values", lambda given: bellman.deviation_values(MDPS, given)),
    ],
)
def test_the_check_leaves_the_gradient_as_it_is(name, unchecked):
    call, policy = CALLS[name]
    policy = policy.clone().requires_grad_()
    found, expected = (torch.autograd.grad(function(policy).sum(), policy)[0] for function in (call, unchecked))
    assert expected.any()
    assert torch.equal(found, expected)


def test_every_entry_of_a_batch_is_checked():
    batch = PROFILE.repeat(2, 3, 1, 1, 1)
    assert metrics.mpe_gap(GAME, batch).shape == (2, 3)
    batch[1, 2, 0, 1] *= 2
    with pytest.raises(InputError, match="entry 1, entry 2, state 0, player 1"):
        metrics.mpe_gap(GAME, batch)


@pytest.mark.parametrize("states", [[0], [0, 2], [0, -1], [0, 0.5], [[0, 1]]])
def test_amcr_refuses_states_that_are_no_path_of_the_game(states):
    with pytest.raises(InputError, match="states"):
        metrics.amcr(GAME, states, STACK)


def test_an_aggregative_law_must_induce_a_chain():
    game = games.common_pool(players=3)
    law = game.law(game.uniform_profile())
    assert metrics.mcce_gap(game, law.numpy()) == metrics.mpe_gap(game, game.uniform_profile())
    for wrong in (law * 0.8, law * 2, law * torch.nan, law[:, :-1]):
        with pytest.raises(InputError, match="The law"):
            metrics.mcce_gap(game, wrong)
