"""Playing a run and writing its folder, as both `marl_torch.train` and `marl-torch train` do."""
