import numpy as np

from adn_env.uncertainty import stream


def test_numbers_drawn_in_bulk_are_those_drawn_one_by_one_and_leave_the_stream_alike():
    one_by_one, in_bulk = np.array([7], np.uint64), np.array([7], np.uint64)
    numbers = np.zeros(37)
    stream.fill_normal(in_bulk, numbers)
    assert numbers.tolist() == [stream.normal(one_by_one) for _ in numbers]
    assert in_bulk[0] == one_by_one[0]
