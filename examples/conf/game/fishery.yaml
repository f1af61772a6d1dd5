# The game of examples/fishery.py. The module is looked for among those installed, and then in the current folder.
_target_: examples.fishery.fishery
capacity: 6
growth: 0.7
discount: 0.9
