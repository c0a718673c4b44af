"""Where the likelihood kernel puts each result, and how many numbers it has (trial_operations.pxi)."""

VALUE = (0, 1)
GRADIENTS = {
    "drift": (1, 2),
    "start": (3, 2),
    "bound": (5, 2),
    "sigma": (7, 2),
    "loser": (9, 2),
    "t0": (11, 1),
    "t0_range": (12, 1),
    "t0_sd": (13, 1),
    "lapse": (14, 1),
}
