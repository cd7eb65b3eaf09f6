"""The adjusted levels of Hagemann's permutation test.

The figures are Andreas Hagemann's: Table 1 of "Permutation inference with a finite number of heterogeneous clusters"
(arXiv:1907.01049), as he extends it at hgmn.github.io.
"""

import math

ONLY_THE_LARGEST = 0
"""The entry of a test that rejects only if no other relabelling gives so large a difference."""
_DENOMINATOR = 1500
# By one-sided level and smaller arm, for larger arms from that size upwards. Each is a count out of 1,500, or out of
# all relabellings where they are fewer.
_COUNTS: dict[float, dict[int, tuple[float, ...]]] = {
    0.005: {
        8: (0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0),
        9: (2, 2, 1, 0, 0, 0, 0, 0, 0, 0, 0, 0),
        10: (2, 2, 2, 2, 2, 2, 2, 2, 0, 0, 0),
        11: (3, 3, 3, 3, 2, 2, 2, 2, 2, 2),
        12: (5, 3, 3, 3, 2, 2, 2, 2, 2),
    },
    0.01: {
        7: (4, 2, 2, 2, 2, 2, 0, 0, 0, 0, 0, 0, 0, 0),
        8: (4, 3, 3, 3, 2, 2, 2, 2, 2, 2, 2, 2, 2),
        9: (5, 5, 5, 4, 3, 3, 3, 2, 2, 2, 2, 2),
        10: (6, 6, 5, 4, 4, 4, 3, 3, 3, 3, 3),
        11: (10, 8, 7, 7, 5, 5, 4, 4, 3, 3),
        12: (10, 9, 9, 7, 7, 7, 5, 4, 4),
    },
    0.025: {
        6: (4, 6, 4, 4, 4, 3, 3, 3, 3, 2, 2, 2, 2, 2, 2),
        7: (13, 13, 10, 7, 5, 5, 5, 5, 5, 4, 4, 4, 4, 4),
        8: (23, 15, 14, 12, 11, 11, 10, 9, 7, 7, 7, 7, 6),
        9: (22, 22, 16, 14, 14, 13, 13, 12, 9, 9, 9, 9),
        10: (25, 25, 18, 18, 16, 16, 13, 11, 11, 10, 10),
        11: (27, 26, 25, 22, 18, 16, 16, 13, 13, 13),
        12: (31, 26, 26, 24, 20, 20, 18, 17, 16),
    },
    0.05: {
        5: (4, 5, 7, 8, 17, 15, 15, 11, 11, 10, 9, 7, 7, 7, 7, 7),
        6: (21, 30, 18, 18, 17, 12, 12, 12, 11, 11, 11, 11, 11, 11, 9),
        7: (38, 35, 32, 25, 23, 23, 23, 23, 19, 19, 16, 16, 15, 14),
        8: (46, 45, 43, 36, 32, 31, 30, 26, 25, 24, 24, 23, 21),
        9: (59, 51, 47, 40, 30, 30, 30, 28, 27, 26, 24, 23),
        10: (63, 59, 55),
        11: (66, 66),
        12: (73.75,),
    },
    0.1: {
        4: (3, 4, 5, 6, 8, 11, 13, 21, 20, 18, 18, 18, 17, 16, 16, 16, 13),
        5: (15, 20, 27, 39, 37, 33, 29, 29, 27, 27, 27, 26, 26, 26, 25, 25),
        6: (61, 75, 74, 60, 55, 47, 39),
        7: (114, 90, 87, 75, 63, 63),
        8: (122, 111, 105, 91, 87),
        9: (135, 124, 112, 101),
        10: (139, 128, 120),
        11: (143, 139),
        12: (143,),
    },
}


def adjusted_levels(n_treated: int, n_control: int) -> dict[float, float]:
    """For each one-sided level that the table has for these arms, the share of relabellings at which to reject."""
    smaller = min(n_treated, n_control)
    excess = abs(n_treated - n_control)
    return {
        level: rows[smaller][excess] / min(math.comb(n_treated + n_control, smaller), _DENOMINATOR)
        for level, rows in _COUNTS.items()
        if excess < len(rows.get(smaller, ()))
    }
