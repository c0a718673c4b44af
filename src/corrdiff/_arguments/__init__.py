"""Whatever a caller passes, checked and put into the form that the kernels read."""
