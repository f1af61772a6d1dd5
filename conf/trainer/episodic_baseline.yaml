# Our extension, which the theorems do not cover: reward-to-go and a baseline, still on own payoffs alone.
defaults:
  - episodic
  - _self_

baseline: true
step_scale: 5.0
