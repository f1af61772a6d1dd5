"""The Hydra config groups, shipped as `marl_torch.conf`."""
