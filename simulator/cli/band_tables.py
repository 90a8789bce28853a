"""Print the results of `windbid bands`.

The sentences come from `simulator.verdicts.bands`.
"""

from simulator.cli.console import figure, note_synthetic, say, table
from simulator.results.result import BandResult
from simulator.verdicts.bands import TERMS, band_verdict, days_text

#: The heading, number format and scale factor of each column.
_COLUMNS = {
    "theta": ("Theta", "g", 1),
    "regular": ("Regular", ".2f", 1),
    "promised_share": ("Target\n%", ".1f", 100),
    "anomalous_share": ("Anomalous\ndays, %", ".1f", 100),
    "off_band": ("Off-band\nenergy, %", ".2f", 100),
    "width_mw": ("Width\nMW", ",.1f", 1),
    "relative_width": ("Width\n%", ".1f", 100),
    "scale": ("Scale", ".2f", 1),
    "objective": ("Objective", ".4f", 1),
    "bound": ("Bound", ".4f", 1),
    "gap": ("Gap\n%", ".1f", 100),
}


def show_bands(result: BandResult) -> None:
    """Print the bands, laid out like Risso and Guerberoff's Tables 2 and 3, and the verdict."""
    figures = result.details
    summary = result.summary
    say(f"{result.info['name']}: {days_text(figures)}", "bold")
    note_synthetic(figures["synthetic"])
    say("")
    shown = {name: form for name, form in _COLUMNS.items() if summary[name].notna().any()}
    table(
        ["Provider", *(heading for heading, _, _ in shown.values())],
        (
            [
                row["provider"],
                *(figure(row[n] * scale, form) for n, (_, form, scale) in shown.items()),
            ]
            for row in summary.to_dict("records")
        ),
    )
    for entry in figures["correlations"]:
        matrix = entry["matrix"]
        table(
            [
                f"Anomalous together, theta {entry['theta']:g}, regular {entry['regular']:g}",
                *matrix,
            ],
            ([name, *(figure(r, ".2f") for r in row.values())] for name, row in matrix.items()),
        )
    headline, sentences = band_verdict(figures)
    for sentence in (TERMS, "", *sentences):
        say(sentence)
    say(headline, "bold")
