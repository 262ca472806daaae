import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from adn_env.core.structures import HEAP, take_least


@given(st.lists(st.floats(0, 1e6), min_size=1, max_size=40))
def test_a_list_gives_up_its_items_in_the_order_of_their_keys_before_and_after_it_becomes_a_heap(keys):
    entries = np.zeros(len(keys), HEAP)
    entries["key"] = keys
    entries["element"] = np.arange(len(keys))
    items = [take_least(entries, len(keys) - n_taken, n_taken) for n_taken in range(len(keys))]
    assert sorted(items) == list(range(len(keys)))
    assert [keys[item] for item in items] == sorted(keys)
