"""Sun, Chen, Macabiau and Han (2016): orbits from gravity gradients. A simulated GOCE, and the experiments on it."""
