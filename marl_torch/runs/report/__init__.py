"""One page, one spreadsheet and the figures that compare the runs under a folder."""
