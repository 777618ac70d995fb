"""What the P4 program can hold, for those who plan for it."""

WEIGHT_UNITS = 65_536
"""A flow's weights are whole numbers that add up to this."""

MAX_SPLIT_PATHS = 8
"""The most paths that one flow can be split over."""

LABEL_BYTES = 4
"""What a tunnel label adds to a frame. Rates count frames with their label."""
