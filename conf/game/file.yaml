# A game of your own. The extension tells the format: .npz, .csv, .tsv, .xlsx or .nfg.
_target_: marl_torch.games.load_game
path: ???
discount: null  # sets or overrides the file's
