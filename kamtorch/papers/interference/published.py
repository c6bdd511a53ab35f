"""The figures of the paper's Tables 1 and 2."""

#: The level of the interference against the music, in decibels.
LEVELS = (0, -3, -6)
METRICS = ("nsdr", "nsir")
#: Both metrics by method and level, on whole files.
TABLE_1 = {
    ("v3", 0): (6.78, 16.79),
    ("nmf", 0): (4.76, 13.15),
    ("v3", -3): (4.76, 15.30),
    ("nmf", -3): (3.16, 14.40),
    ("v3", -6): (2.52, 13.69),
    ("nmf", -6): (1.13, 15.62),
}
#: The same on the disturbed segments.
TABLE_2 = {("v1", 0): (7.09, 13.62), ("v2", 0): (7.92, 15.48), ("v3", 0): (8.84, 14.53)}
