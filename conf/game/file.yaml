# A game of your own. The extension tells the format: .npz, .csv, .tsv, .xlsx, .dta or .nfg.
_target_: marl_torch.games.load_game
path: ???
discount: null  # sets or overrides the file's
sheet: null  # which sheet of a workbook, if several hold a game
encoding: null  # the code page of text that is neither Unicode nor Western European, such as cp1251
