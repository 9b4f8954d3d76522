import copy

import numpy as np

from fedltsat import Updates


def test_updates_unpack_into_three_and_keep_the_rest_through_a_copy_or_a_change():
    updates = Updates([1, 4], np.ones((2, 3)), np.array([5, 6]), [2, 0], np.zeros((2, 3)))
    satellites, _, _ = updates
    assert (satellites, Updates._fields) == ([1, 4], ("satellites", "vectors", "samples"))
    for other in (copy.deepcopy(updates), updates._replace(vectors=2 * updates.vectors)):
        assert (other.staleness.tolist(), other.sent.shape) == ([2, 0], (2, 3))
    assert Updates._make(updates).staleness.tolist() == [0, 0]
