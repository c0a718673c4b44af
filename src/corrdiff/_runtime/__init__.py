"""What everything else stands on: the table of parameters, the kernels' build, pickles and progress bars."""
