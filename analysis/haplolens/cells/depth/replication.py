import numpy as np


def widespread(depth):
    return np.empty(0, int)
