"""The results of `windbid bands`, as the terminal shows them."""

from simulator.cli.console import figure, note_synthetic, say, table
from simulator.results.result import BandResult

_COLUMNS = {
    "theta": ("Theta", "g", 1),
    "regular": ("Regular", ".2f", 1),
    "anomalous_share": ("Anomalous\ndays, %", ".1f", 100),
    "off_band": ("Off-band\nenergy, %", ".2f", 100),
    "width_mw": ("Width\nMW", ",.1f", 1),
    "relative_width": ("Width\n%", ".1f", 100),
    "objective": ("Objective", ".4f", 1),
    "bound": ("Bound", ".4f", 1),
    "gap": ("Gap\n%", ".1f", 100),
}


def show_bands(result: BandResult) -> None:
    """Print the layout of the paper's Tables 2 and 3, and each combination's weights."""
    figures, summary = result.details, result.summary
    days = ", ".join(f"{figures[f'{p}_days']:,} {p}" for p in ("train", "validation", "test"))
    say(f"{result.info['name']}: days: {days}", "bold")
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
    for band in figures["bands"]:
        if "weights" in band:
            parts = (
                f"{w:.2f} × {n} (regular {band['regulars'][n]:g})"
                for n, w in band["weights"].items()
                if w
            )
            say(f"Combined at theta {band['theta']:g}: {' + '.join(parts)}")
    say("A gap of 0 proves a band optimal; others may be too. Energy and width: % of capacity.")
