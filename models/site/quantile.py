"""A quantile for compiled loops, with no new array."""

from math import nan

from pvsentry.models.compiled import compiled_in_place
from pvsentry.schemas.arrays import Floats


@compiled_in_place
def quantile(values: Floats, count: int, share: float) -> float:
    """Of the first `count` values, by Hoare's selection. It reorders them."""
    if not count:
        return nan
    wanted, low, high = int(share * (count - 1) + 0.5), 0, count - 1
    while low < high:
        pivot, left, right = values[wanted], low, high
        while left <= right:
            while values[left] < pivot:
                left += 1
            while values[right] > pivot:
                right -= 1
            if left <= right:
                values[left], values[right] = values[right], values[left]
                left, right = left + 1, right - 1
        if right < wanted:
            low = left
        if wanted < left:
            high = right
    return values[wanted]
