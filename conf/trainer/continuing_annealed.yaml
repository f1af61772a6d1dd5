# Our extension, which the theorems do not cover: exploration falls on each state's own clock.
defaults:
  - continuing
  - _self_

epsilon: 0.5
epsilon_decay: 0.3333333333333333
