import numpy as np
import pytest
import torch

from marl_torch import InputError, games
from marl_torch.games.policies import checked_law, checked_profiles, load_profile, name_arrays

GAME = games.nosde()
UNIFORM = GAME.uniform_profile().numpy()


def changed(index, row):
    profile = UNIFORM.copy()
    profile[index] = row
    return profile


def test_a_profile_reads_back_bit_for_bit_and_a_runs_folder_gives_its_replicas(tmp_path):
    profile = changed((0, 0), [0.1, 0.9])
    np.savez(tmp_path / "one.npz", profile=profile)
    np.savez(tmp_path / "policy.npz", target=[profile] * 3, average=[UNIFORM] * 3)
    assert torch.equal(load_profile(tmp_path / "one.npz", GAME), torch.from_numpy(profile))
    np.testing.assert_array_equal(load_profile(tmp_path, GAME), [profile] * 3)
    np.testing.assert_array_equal(load_profile(tmp_path, GAME, "average"), [UNIFORM] * 3)


def test_float32_rounding_is_removed():
    profile = checked_profiles(changed((0, 0), [1 / 3, 2 / 3]).astype(np.float32), GAME)
    np.testing.assert_allclose(profile.sum(-1), 1, rtol=1e-15)


@pytest.mark.parametrize(
    ("profile", "message"),
    [
        (changed((1, 0), [0.5, 0.5]), 'action "send" of player "one" in state "second", which is illegal'),
        (changed((1, 1), [0.5, 0.4]), 'sums to 0.9 for player "two" in state "second"'),
        (changed((0, 0), [1.5, -0.5]), '-0.5 for action "send" of player "one" in state "first"'),
        (changed((0, 0), [np.nan, 1]), 'nan for action "keep" of player "one" in state "first"'),
        ([UNIFORM, changed((0, 0), [0, 0])], "entry 1 of the stack"),
        (UNIFORM[:1], 'nothing for state "second"'),
        (UNIFORM[:, :1], 'nothing for player "two"'),
        (UNIFORM[..., :1], 'nothing for action "send" of player "one"'),
        (UNIFORM[0], r"here \[2, 2, 2\]"),
        ([["a"]], "real numbers"),
    ],
)
def test_a_bad_profile_is_refused_by_player_and_state(profile, message):
    with pytest.raises(InputError, match=message):
        checked_profiles(profile, GAME)


def test_a_law_with_mass_on_an_illegal_action_names_the_player_and_state():
    with pytest.raises(InputError, match=r'state "first" with one = "keep", two = "send" \(player "two"\)'):
        checked_law(np.full((2, 2, 2), 0.25), GAME)


def test_a_policy_whose_states_are_in_another_order_is_refused(tmp_path):
    np.savez(tmp_path / "p.npz", profile=UNIFORM, **(name_arrays(GAME) | {"state_names": ["second", "first"]}))
    with pytest.raises(InputError, match="another order"):
        load_profile(tmp_path / "p.npz", GAME)
