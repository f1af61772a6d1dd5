"""The built-in games. Private: `marl_torch.games` exports them."""
