"""Arrays at 400 bits, in which sums and products of a few doubles are exact."""

import itertools

import mpmath
import numpy as np

mp = mpmath.mp.clone()
mp.prec = 400


def exact(array):
    return np.vectorize(mp.mpmathify, otypes=[object])(np.asarray(array, complex).astype(object))


def inverse(matrix):
    return np.array((mp.matrix(matrix.tolist()) ** -1).tolist(), object)


def holds(enclosure, values):
    """Whether each exact value lies within the radius of its centre."""
    return bool(np.all(np.abs(values - exact(enclosure.center)) <= enclosure.radius))


def extremes(enclosure, count=8, seed=0):
    """Yield exact members of a real enclosure, with each entry at one end: all up, all down, then at random."""
    random = np.random.default_rng(seed)
    for signs in itertools.chain([1, -1], random.choice([-1, 1], (count - 2, *enclosure.shape))):
        yield exact(enclosure.center) + signs * exact(enclosure.radius)
