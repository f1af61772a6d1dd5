# Our extension, which the theorems do not cover: reward-to-go and a baseline, still on own payoffs alone.
defaults:
  - episodic
  - _self_

baseline: true
epsilon: 0.5
step_scale: 15.0
