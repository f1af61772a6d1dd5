# A game of your own. The extension tells the format: .npz, .csv, .tsv, .xlsx, .dta or .nfg. See
# docs/reference/game-files.md.
_target_: marl_torch.games.load_game
path: ???  # the file
discount: null  # sets or overrides the file's discount factor γ
sheet: null  # which sheet of a workbook, if several hold a game
encoding: null  # the code page of text that is neither Unicode nor Western European, such as cp1251
