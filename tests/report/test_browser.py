"""The report in headless Chromium, opened from disk. The `page` fixture watches the console and the requests."""

from pathlib import Path

import pytest
from playwright.sync_api import expect

from fo_pipeline.report import write_report
from fo_pipeline.report.overview import overview_context, read_answers
from fo_pipeline.report.templating import render
from fo_pipeline.results.lake import open_lake
from fo_pipeline.results.reviews import mark
from fo_pipeline.settings import Settings, Site
from tests.support.results import HOSTILE, SITES, at, audit, event, exhibits

ROWS = "#event-table tbody tr:visible"
EVENTS = [
    event(1, hz=0.7, exhibits=exhibits()),
    event(2, HOSTILE, hz=12, confidence=0.6, exhibits=exhibits(HOSTILE), event_id="../x"),
    event(3, ("Cedar", "Alder"), hz=2, verdict="inconclusive", summary="The evidence is split.", confidence=0.95),
    event(4, hz=0.25, verdict="beyond", beyond_terminal="Tie 1"),
    event(25, hz=1.1),
    event(26, hz=1.5),
]


@pytest.fixture(scope="module")
def index(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    places = {name: Site(area=name, latitude=40 + n, longitude=n * n / 9) for n, name in enumerate(SITES + HOSTILE)}
    results = folder / "results"
    audit(results, 0, 48, EVENTS, shares=dict.fromkeys(HOSTILE, 0.5), settings=Settings(sites=places))
    audit(results, 48, 50, status="failed", error=HOSTILE[0])
    mark(results, EVENTS[4].event_id, "corrected", site="Birch", note=HOSTILE[0], reviewer=HOSTILE[0])
    mark(results, EVENTS[5].event_id, "false")
    return Path(write_report(results, folder / "report"))


def column(page, number, rows=ROWS):
    return [text.strip() for text in page.locator(f"{rows} td:nth-child({number})").all_inner_texts()]


def test_every_link_leads_to_its_event_and_back(page, index):
    page.goto(index.as_uri())
    links = page.locator("a").evaluate_all("links => links.map(link => link.getAttribute('href'))")
    links = [link for link in links if not link.startswith("#")]
    assert {index.parent / link for link in links} == set(index.parent.glob("events/*"))
    for row, found in enumerate(reversed(EVENTS)):
        page.locator(f"{ROWS} a").nth(row).click()
        expect(page.locator("header code")).to_have_text(found.event_id)
        page.get_by_role("link", name="All events").click()
    page.locator("#timeline .mark.beyond").click()
    expect(page.locator("#verdict")).to_contain_text("Source: beyond Tie 1")


def test_columns_sort_as_numbers_with_blanks_last(page, index):
    page.goto(index.as_uri())
    rising = ["0.250", "0.700", "1.100", "1.500", "2.000", "12.00"]
    for expected in (rising, rising[::-1]):
        page.get_by_role("button", name="Frequency").click()
        assert column(page, 3) == expected
    for expected in (["60%", "90%", "90%"], ["90%", "90%", "60%"]):
        page.get_by_role("button", name="Confidence").click()
        assert column(page, 8) == [*expected, *"\u2013" * 3]


def test_filters_narrow_the_table_and_the_chart(page, index):
    page.goto(index.as_uri())
    for fields, expected in (
        ({"text": "birch"}, ["1.100"]),
        ({"text": "<script> 12.00"}, ["12.00"]),
        ({"text": "cedar"}, []),  # only the first candidate of an inconclusive answer
        ({"low": "0.7", "high": "1.2"}, ["1.100", "0.700"]),
        ({"confidence": "80"}, ["0.250", "0.700"]),
        ({"from": "2026-03-02"}, ["1.500", "1.100"]),
        ({"to": "2026-03-01", "low": "1"}, ["2.000", "12.00"]),
    ):
        for name, text in fields.items():
            page.fill(f"[name={name}]", text)
        assert column(page, 3) == expected
        expect(page.locator("#timeline a:visible")).to_have_count(len(expected))
        page.get_by_role("button", name="Clear").click()
        expect(page.locator(ROWS)).to_have_count(len(EVENTS))
    page.select_option("[name=outcome]", "inconclusive")
    assert column(page, 3) == ["2.000"]


def test_verdicts_and_reviews_read_as_they_stand(page, index):
    page.goto(index.as_uri())
    assert column(page, 7) == ["\u2013", "Birch", "beyond Tie 1", "\u2013", HOSTILE[0], "Alder"]
    leads = {
        2: "Inconclusive: no source is named",
        4: "Source: Birch corrected on review",
        5: "Marked as a false event",
    }
    for number, lead in leads.items():
        page.goto((index.parent / "events" / f"{EVENTS[number].event_id}.html").as_uri())
        expect(page.locator("#verdict .lead")).to_have_text(lead)


def test_an_event_page_draws_everything_and_keeps_names_as_text(page, index):
    [path] = index.parent.glob("events/*x-*.html")
    page.goto(path.as_uri())
    for part in ("waveforms", "spectrogram", "rpca", "energy-flow", "network"):
        expect(page.locator(f"#{part} svg.plot").first).to_be_visible()
    assert column(page, 2, "#candidates tbody tr")[:4] == list(HOSTILE[:4])
    assert page.locator(".plot .curve.first").text_content() == HOSTILE[0]
    assert page.locator(".plot .curve.largest").text_content() == HOSTILE[-1]
    assert page.locator("script").count() == 1
    expect(page.locator("#left-out")).to_contain_text("frozen")
    decode = """async () => {
        const image = new Image();
        image.src = document.querySelector('#spectrogram image').getAttribute('href');
        await image.decode();
        return [image.height, image.width];
    }"""
    assert tuple(page.evaluate(decode)) == exhibits().spectrogram.values.shape


def test_a_waveform_lands_where_its_axes_say(page, index):
    """The largest swing is 3 sin(2 pi 0.7 t + 2) MW from t = 0, drawn from -10 s to 29.9 s."""
    page.goto((index.parent / "events" / f"{EVENTS[0].event_id}.html").as_uri())
    boxes = page.locator("#waveforms .plot").evaluate("""plot => {
        const grid = plot.querySelector('.grid').getBoundingClientRect();
        const curve = plot.querySelector('.largest').getBoundingClientRect();
        const onset = plot.querySelector('.onset').getBoundingClientRect();
        return {swing: curve.height / grid.height, onset: (onset.x - curve.x) / curve.width};
    }""")
    assert page.locator("#waveforms text.end:not(.reset)").all_text_contents() == ["\u22122", "0", "2"]
    assert boxes == pytest.approx({"swing": 3 / 2, "onset": 10 / 39.9}, rel=0.02)


def test_pages_fit_a_phone_and_print_without_controls(page, index):
    page.set_viewport_size({"width": 400, "height": 800})
    for path in (*index.parent.glob("events/*x-*.html"), index):
        page.goto(path.as_uri())
        assert page.evaluate("document.documentElement.scrollWidth") == 400
    page.fill("[name=low]", "1.4")
    page.emulate_media(media="print")
    expect(page.locator("#filtered")).to_be_visible()
    expect(page.locator("#filters")).to_be_hidden()
    expect(page.locator(ROWS)).to_have_count(3)


def test_ten_thousand_events_are_paged_sorted_and_filtered(page, tmp_path):
    audit(tmp_path, 0, 10_000, [event(hour, (f"Site {hour % 100}",), hz=1 + hour / 1000) for hour in range(10_000)])
    with open_lake(tmp_path) as lake:  # the overview alone: the other 10,000 pages add only time
        context = overview_context(lake, (None, None), read_answers(lake, (None, None)))
    (tmp_path / "index.html").write_bytes(render("overview.html", context))
    page.goto((tmp_path / "index.html").as_uri())
    shown = "#event-table tbody tr:not(.later):not([hidden])"
    page.click("#next")
    assert page.inner_text("#shown") == "Events 51 to 100 of 10,000"
    assert column(page, 1, shown)[0] == f"{at(9949):%Y-%m-%d %H:%M:%S}"
    page.click("[data-key=hz] button")
    assert column(page, 3, shown)[:2] == ["1.000", "1.001"]
    page.fill("[name=high]", "1.019")
    assert page.inner_text("#shown") == "Events 1 to 20 of 20 that match, of 10,000"
