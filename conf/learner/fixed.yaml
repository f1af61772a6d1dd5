# Plays her own part of a given profile under any trainer, and never explores.
_target_: marl_torch.learners.Fixed
policy: ???  # a policy file, or the folder of a run or a solution
