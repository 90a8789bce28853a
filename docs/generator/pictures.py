"""Makes the manual's pictures from the product. It needs `chromedriver` on the path."""

import shutil
import tempfile
import time
from pathlib import Path

import pandas as pd
import plotly.graph_objects as go
from selenium import webdriver
from selenium.webdriver.common.by import By

import simulator
from scenarios.loading import open_document
from scenarios.study import prepare_study
from simulator.report.charts import INK, PALETTE

DOCS = Path(__file__).resolve().parents[1]
#: Each picture's name, with its command, its preset and the title of its card.
GALLERY = {
    "gain": (simulator.run, "reserves", "Gain over"),
    "worst-days": (simulator.run, "reserves", "energy-only: worst days"),
    "availability": (simulator.run, "reserves", "Reserve availability against"),
    "who-pays": (simulator.sweep, "storage-growth", "Change in what each party"),
    "open-position": (simulator.sweep, "open-position", "Gain against the cost"),
    "payoffs": (simulator.equilibrium, "herding", "Payoffs with"),
}


def trading_day() -> go.Figure:
    """Every gate of one delivery day, from the timetable that the engine runs on."""
    venues = [
        {"name": "Intraday auction 1", "price": "ida1_price", "closes": "15:00 D-1"},
        {"name": "Intraday auction 2", "price": "ida2_price", "closes": "22:00 D-1"},
        {"name": "Intraday auction 3", "price": "ida3_price", "closes": "10:00 D"}
        | {"delivers_from": "12:00"},
        {"name": "Continuous trading", "price": "intraday_price", "closes": "1h before"},
    ]
    changes = {"end": "2025-01-01", "market.intraday": venues, "market.reserves.1.name": "Reserves"}
    archive = prepare_study(open_document("reserves").changed(changes)).archive
    timetable, calendar, figure = archive.timetable, archive.calendar, go.Figure()

    def local(instants_s: object) -> pd.DatetimeIndex:
        times = pd.to_datetime(instants_s, unit="s", utc=True).tz_convert(archive.market.timezone)
        return times.tz_localize(None)

    first_period = calendar.day_bounds[-2]
    for number, gates in enumerate(
        [timetable.reserves[0], timetable.day_ahead, *timetable.intraday]
    ):
        is_today, name = gates.first >= first_period, gates.venue.capitalize()
        span = local(
            [calendar.start_s[gates.first[is_today][0]], calendar.start_s[-1] + calendar.period_s]
        )
        style = {"showlegend": number == 0}
        band = {"color": "#cfe3f1", "width": 22}
        figure.add_scatter(
            x=span,
            y=[name] * 2,
            mode="lines",
            line=band,
            name="The periods that it trades",
            **style,
        )
        closes = local(gates.closes_s[is_today])
        mark = {"symbol": "diamond", "size": 11, "color": PALETTE[0]}
        texts = closes.strftime("%H:%M") if len(closes) == 1 else None
        figure.add_scatter(
            x=closes,
            y=[name] * len(closes),
            mode="markers+text",
            marker=mark,
            text=texts,
            textposition="top center",
            name="A gate closes",
            **style,
        )
    published = local(archive.information.imbalance_published_s[first_period:])
    mark = {"symbol": "line-ns-open", "size": 12, "color": INK}
    figure.add_scatter(
        x=published,
        y=["Outcomes"] * len(published),
        mode="markers",
        marker=mark,
        name="Production and prices are published",
    )
    figure.update_yaxes(autorange="reversed")
    figure.update_xaxes(
        tickformat="%H:%M", dtick=6 * 3_600_000, title="The day before, and the delivery day"
    )
    legend = {"orientation": "h", "y": 1.12}
    return figure.update_layout(
        template="plotly_white", height=400, width=1000, legend=legend, margin={"t": 40}
    )


def main() -> None:
    options = webdriver.ChromeOptions()
    for flag in ("--headless", "--no-sandbox", "--window-size=1040,1000", "--hide-scrollbars"):
        options.add_argument(flag)
    options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE localhost")
    service = webdriver.ChromeService(shutil.which("chromedriver"))
    (DOCS / "pictures").mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as folder, webdriver.Chrome(options, service) as browser:

        def show(page: Path) -> None:
            browser.get(page.as_uri())
            time.sleep(3)  # for the charts to be drawn

        trading_day().write_html(page := Path(folder, "day.html"), config={"displayModeBar": False})
        show(page)
        browser.find_element(By.CLASS_NAME, "plotly-graph-div").screenshot(
            str(DOCS / "pictures/trading-day.png")
        )
        for name, (command, preset, title) in GALLERY.items():
            if not (out := Path(folder, preset)).exists():
                command(preset, out)
                show(out / "report.html")
            card = browser.find_element(By.XPATH, f"//section[h3[starts-with(., '{title}')]]")
            browser.execute_script("arguments[0].scrollIntoView({block: 'center'})", card)
            card.screenshot(str(DOCS / f"pictures/{name}.png"))
        simulator.run("demo", out := Path(folder, "demo"))
        show(out / "report.html")
        browser.save_screenshot(str(DOCS / "report.png"))


if __name__ == "__main__":
    main()
