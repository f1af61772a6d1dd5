# Our extension, which the theorems do not cover: exploration falls on each state's own clock.
defaults:
  - continuing
  - _self_

epsilon: 1.0
epsilon_decay: 0.5
