"""The paper's claims, each as one variant above another."""

from kamtorch.papers.post_smoothing.published import MASK, NMF, PAPER, RATIOS, SMOOTHERS, Variant


def rivals(ratio: int) -> dict[str, tuple[Variant, Variant]]:
    """For each claim, the variant that should score higher and the one that should score lower.

    Where a claim is about the best of a kind, that is the best in the paper's own tables. Picking
    it by our test figures would favour the kind with more members.

    Args:
        ratio: Decibels of speech over music.
    """

    def best(place: str, *smoothers: str, height: int = 1, width: int = 0) -> Variant:
        kind = [
            variant
            for variant in PAPER
            if (variant.place, variant.height) == (place, height)
            and variant.smoother in (smoothers or SMOOTHERS)
            and width in (0, variant.width)
        ]
        return max(kind, key=lambda variant: PAPER[variant][RATIOS.index(ratio)])

    penalised = Variant("music continuity")
    return {
        "A mask beats plain NMF": (MASK, NMF),
        "Smoothing the mask helps": (best("mask"), MASK),
        "Smoothing the gains helps": (best("gains"), MASK),
        "Smoothing the gains helps more": (best("gains"), best("mask")),
        "On the mask, the median is best": (
            best("mask", "median"),
            best("mask", "average", "hamming"),
        ),
        "On the gains, Hamming is best": (
            best("gains", "hamming"),
            best("gains", "average", "median"),
        ),
        "Smoothing along frequency hurts": (best("mask", width=3), best("mask", height=2)),
        "Smoothed gains need the mask": (best("gains", width=3), best("bare gains")),
        "Smooth the mask, not the magnitudes": (best("mask", width=3), best("magnitudes")),
        "Post-smoothing beats the penalty": (best("gains"), penalised),
        # The paper claims this above 5 dB only, and finds the opposite below.
        "The penalty helps above 5 dB, and harms below": (
            (penalised, NMF) if ratio > 5 else (NMF, penalised)
        ),
    }
