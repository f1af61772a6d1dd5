"""`marl_torch.train`: a run from Python objects, in the folder that the command would write."""
