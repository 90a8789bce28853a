"""Write the verdict of `windbid bands`, which fits confidence bands around wind forecasts.

The figures come from `simulator.energy_bands`. The terminal and the report print the same text.
"""

from collections.abc import Iterator, Mapping
from typing import Any

from simulator.verdicts.runs import Verdict

#: The sets into which a study splits its days.
BAND_PARTS = ("train", "validation", "calibration", "test")
#: Definitions that are printed with every table of bands.
TERMS = (
    "A day is anomalous if its energy outside the band is more than theta (θ) of the capacity. "
    "Regular (λ) is the share of the training days that must not be anomalous, so the target is "
    "at most 1 − λ anomalous days. A gap of 0 proves that no band is narrower on the "
    "training days. The shares and widths are measured on the test days."
)
#: A band wider than this share of capacity is reported as uninformative.
_POOR_WIDTH = 0.5

Band = Mapping[str, Any]


def days_text(details: Mapping[str, Any]) -> str:
    """Return the number of days in each set, as in "70 train days, 30 test days"."""
    counts = ((details.get(f"{part}_days", 0), part) for part in BAND_PARTS)
    return ", ".join(f"{count:,} {part} days" for count, part in counts if count)


def band_verdict(details: Mapping[str, Any]) -> Verdict:
    """Return the verdict on the first combined band, or on the first band if none is combined.

    `details` is the study's `BandResult.details`.
    """
    bands = details["bands"]
    first = next((band for band in bands if "weights" in band), bands[0])
    sentences = [_weights(band) for band in bands if "weights" in band]
    if not details["test_days"]:
        if details["optimal"]:
            proof = "which is optimal"
        else:
            proof = f"at most {details['gap']:.1%} above the optimum"
        return Verdict(
            f"The band's objective is {details['objective']:.4f}, {proof}. "
            "The band is untested, because there are no test days.",
            sentences,
        )
    others = [b for b in bands if b["theta"] == first["theta"] and b is not first]
    target_share = first.get("promised_share")
    headline = (
        f"On the test days, {_name(first)} is {first['width_mw']:,.1f} MW wide. On "
        f"{first['anomalous_share']:.0%} of the days, the energy outside it is more than "
        f"θ = {first['theta']:g} of the capacity."
    )
    if target_share is not None:
        headline += f" The target is at most {target_share:.0%} of the days."
        if first["anomalous_share"] > target_share and "scale" not in first:
            sentences.append(
                "A band that fits its training days closely has more anomalous days on new data. "
                "Add --calibrate to widen the band so that it meets the target."
            )
    if "weights" in first:
        sentences += _against_single_bands(
            first, [b for b in others if b["regular"] is not None], details
        )
    sentences += [f"The published band {_size(b)}." for b in others if b["provider"] == "published"]
    return Verdict(headline, sentences)


def _name(band: Band) -> str:
    if "weights" in band:
        return "the combined band"
    return f"the band around {band['provider']} at λ = {band['regular']:g}"


def _size(band: Band) -> str:
    return (
        f"is {band['relative_width']:.0%} of the capacity wide, with "
        f"{band['anomalous_share']:.0%} anomalous days"
    )


def _weights(band: Band) -> str:
    parts = [
        f"{weight:.0%} of {name} (λ = {band['regulars'][name]:g})"
        for name, weight in band["weights"].items()
        if weight
    ]
    text = f"At θ = {band['theta']:g}, the combined band takes {', '.join(parts)}."
    if len(parts) == 1:
        text += (
            " No combination did better on the validation days, so the other providers add nothing."
        )
    return text


def _against_single_bands(
    combined: Band, singles: list[Band], details: Mapping[str, Any]
) -> Iterator[str]:
    """Yield sentences that compare a combined band with each provider's band."""
    as_reliable = [b for b in singles if b["anomalous_share"] <= combined["anomalous_share"]]
    if as_reliable:
        best = min(as_reliable, key=lambda band: band["relative_width"])
        yield (
            f"The combined band {_size(combined)}. The narrowest single band with no more "
            f"anomalous days is {_name(best)}, which {_size(best)}."
        )
    else:
        yield (
            f"The combined band {_size(combined)}. "
            "Every single provider's band has more anomalous days."
        )
    yield (
        "Combining helps when the providers' errors fall on different days. "
        f"With {details['test_days']:,} test days, a difference of a few anomalous days may not "
        "be statistically significant."
    )
    for name in combined["weights"]:
        width = min(b["relative_width"] for b in singles if b["provider"] == name)
        if width > _POOR_WIDTH:
            yield (
                f"Even the narrowest band around {name} is {width:.0%} of the capacity wide, so "
                "that forecast adds little. In Risso and Guerberoff's study, bands from past "
                "production alone were 48 to 87 % wide, and got 9 % of the weight."
            )
