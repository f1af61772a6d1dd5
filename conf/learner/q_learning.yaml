# Independent Q-learning, for continuing play. The keys are those of trainer=q_learning. Under that trainer, a setting
# that is not given here is the trainer's.
_target_: marl_torch.learners.QLearner
step_size: ${marl.trainers_or:0.15}
epsilon: ${marl.trainers_or:1.0}
epsilon_rate: ${marl.trainers_or:4.0e-6}
init: ${marl.trainers_or:auto}
init_range: ${marl.trainers_or:null}
init_values: ${marl.trainers_or:null}
rematch: ${marl.trainers_or:false}
temperature: ${marl.trainers_or:null}
temperature_rate: ${marl.trainers_or:0.0}
synchronous: ${marl.trainers_or:false}
own_turns: ${marl.trainers_or:false}
