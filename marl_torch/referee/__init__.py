"""The running sums of a run, and its logged rows. The referee sees everything, and feeds nothing back."""
