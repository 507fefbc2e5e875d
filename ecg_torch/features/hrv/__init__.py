"""Heart-rate variability, as the Task Force of the ESC and NASPE defined it in 1996.

Each function takes `(..., beats)` intervals in order, with NaN where not normal-to-normal.
Nothing is compared across a NaN. A measure that the intervals do not determine is NaN.
"""
