"""The columns of the paper's Tables 1 to 5, with its figures: the speech's SNR in decibels."""

from typing import NamedTuple

#: Speech over music, in decibels.
RATIOS = (-5, 0, 5, 10, 15, 20)
SMOOTHERS = ("median", "average", "hamming")


class Variant(NamedTuple):
    """Where a smoother of `height` bins by `width` frames stands, if there is one."""

    place: str
    smoother: str = ""
    height: int = 1
    width: int = 1

    def __str__(self) -> str:
        size = f", {self.smoother} {self.height}×{self.width}"
        return self.place + (size if self.smoother else "")


TABLES = {
    "Table 1: no mask, with and without a continuity penalty": {
        Variant("nmf"): (6.17, 9.15, 10.81, 12.81, 14.02, 14.67),
        Variant("equal continuity"): (6.13, 9.16, 10.81, 12.81, 14.03, 14.66),
        Variant("music continuity"): (3.53, 7.37, 10.18, 14.58, 17.60, 20.37),
    },
    "Table 2: smoothing the mask": {
        Variant("mask"): (7.05, 10.37, 12.46, 15.23, 17.05, 18.40),
        Variant("mask", "median", 1, 3): (7.26, 10.69, 12.80, 15.83, 17.81, 19.37),
        Variant("mask", "median", 1, 5): (7.44, 10.86, 12.95, 16.03, 17.98, 19.56),
        Variant("mask", "median", 1, 7): (7.45, 10.82, 12.92, 15.97, 17.91, 19.58),
        Variant("mask", "median", 1, 9): (7.30, 10.71, 12.73, 15.78, 17.72, 19.41),
        Variant("mask", "median", 2, 3): (7.04, 10.47, 12.31, 15.40, 17.54, 19.11),
        Variant("mask", "average", 1, 2): (7.18, 10.56, 12.60, 15.44, 17.34, 18.74),
        Variant("mask", "average", 1, 3): (7.34, 10.72, 12.77, 15.65, 17.52, 18.87),
        Variant("mask", "average", 1, 5): (7.38, 10.74, 12.72, 15.53, 17.32, 18.63),
        Variant("mask", "average", 1, 7): (7.32, 10.57, 12.44, 15.13, 16.81, 18.07),
        Variant("mask", "average", 2, 3): (6.84, 10.13, 11.87, 14.67, 16.56, 17.87),
        Variant("mask", "hamming", 1, 3): (7.17, 10.51, 12.59, 15.40, 17.24, 18.60),
        Variant("mask", "hamming", 1, 5): (7.39, 10.76, 12.81, 15.68, 17.55, 18.91),
        Variant("mask", "hamming", 1, 7): (7.43, 10.80, 12.81, 15.66, 17.50, 18.84),
        Variant("mask", "hamming", 1, 9): (7.42, 10.75, 12.70, 15.50, 17.28, 18.60),
        Variant("mask", "hamming", 2, 3): (6.72, 10.01, 11.78, 14.54, 16.43, 17.75),
    },
    "Table 3: smoothing the gains inside the mask": {
        Variant("gains", "median", 1, 3): (7.16, 10.46, 12.57, 15.57, 17.57, 19.00),
        Variant("gains", "median", 1, 5): (7.17, 10.48, 12.69, 15.59, 17.54, 19.06),
        Variant("gains", "median", 1, 7): (7.15, 10.41, 12.57, 15.54, 17.29, 18.89),
        Variant("gains", "average", 1, 3): (7.56, 10.95, 13.12, 16.19, 18.25, 19.85),
        Variant("gains", "average", 1, 5): (7.79, 11.16, 13.40, 16.49, 18.60, 20.33),
        Variant("gains", "average", 1, 7): (7.85, 11.18, 13.48, 16.58, 18.73, 20.56),
        Variant("gains", "average", 1, 9): (7.82, 11.12, 13.44, 16.56, 18.75, 20.67),
        Variant("gains", "average", 1, 11): (7.74, 10.99, 13.31, 16.48, 18.70, 20.59),
        Variant("gains", "hamming", 1, 3): (7.21, 10.56, 12.67, 15.53, 17.44, 18.86),
        Variant("gains", "hamming", 1, 5): (7.60, 10.97, 13.15, 16.20, 18.26, 19.87),
        Variant("gains", "hamming", 1, 7): (7.76, 11.13, 13.35, 16.43, 18.53, 20.24),
        Variant("gains", "hamming", 1, 9): (7.85, 11.20, 13.46, 16.55, 18.68, 20.46),
        Variant("gains", "hamming", 1, 11): (7.88, 11.22, 13.51, 16.60, 18.76, 20.68),
        Variant("gains", "hamming", 1, 13): (7.89, 11.20, 13.51, 16.61, 18.79, 20.67),
    },
    "Table 4: smoothing the gains, with no mask": {
        Variant("bare gains", "median", 1, 3): (5.29, 7.17, 7.99, 8.97, 9.46, 9.71),
        Variant("bare gains", "average", 1, 3): (5.89, 8.52, 9.83, 11.34, 12.18, 12.59),
        Variant("bare gains", "hamming", 1, 3): (6.18, 9.11, 10.70, 12.62, 13.78, 14.38),
    },
    "Table 5: smoothing the masked magnitudes": {
        Variant("magnitudes", "median", 1, 3): (6.96, 9.86, 11.49, 13.49, 14.59, 15.27),
        Variant("magnitudes", "average", 1, 3): (7.05, 10.06, 11.69, 13.68, 14.80, 15.48),
        Variant("magnitudes", "hamming", 1, 3): (7.18, 10.49, 12.54, 15.25, 17.03, 18.30),
    },
}
PAPER = {variant: figures for table in TABLES.values() for variant, figures in table.items()}

NMF, MASK = Variant("nmf"), Variant("mask")
#: The paper's best of each kind, by its mean over the ratios.
SMOOTHED_MASK, SMOOTHED_GAINS = Variant("mask", "median", 1, 5), Variant("gains", "hamming", 1, 13)
