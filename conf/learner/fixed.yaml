# Plays her own part of a given profile under any trainer, and never explores.
_target_: marl_torch.learners.Fixed
policy: ???  # whatever start_policy takes: a policy file, or the folder of a run or a solution
