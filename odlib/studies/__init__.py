"""One module or package per paper: its settings, its simulated truth and its experiments."""
