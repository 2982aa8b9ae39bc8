"""What a report leads with, its charts and its network diagram, in Chromium."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import expect

from fo_pipeline.events import CoursePoint, TerminalFlow
from fo_pipeline.report import nightly, write_report
from fo_pipeline.report.charts.network import branches_of
from fo_pipeline.report.mode_history import ModeHistory
from fo_pipeline.results.reviews import mark
from fo_pipeline.settings import Site
from tests.support import month
from tests.support.results import HOSTILE, at, audit, event, exhibits

ROWS = "#event-table tbody tr:visible"
FLOWS = [
    TerminalFlow(terminal=terminal, site=site, toward=toward, flow=flow)
    for terminal, site, toward, flow in (
        ("Tie 1", "Alder", "", -1.0),
        ("A-B", "Alder", "Birch", 0.9),
        ("B-A", "Birch", "Alder", -0.7),
        ("B-X 1", "Birch", HOSTILE[0], 0.3),
        ("B-X 2", "Birch", HOSTILE[0], 0.3),
    )
]
COURSE = tuple(
    CoursePoint(seconds=30 + 60 * n, frequency_hz=0.7 + n / 100, amplitude=10 + n) for n in (0, 1, 2, 3, 8, 9)
)


@pytest.fixture(scope="module")
def of_month(tmp_path_factory):
    folder = tmp_path_factory.mktemp("month")
    results = month.write_month(folder / "results")
    return Path(write_report(results, folder / "report", at(month.START), timezone="Asia/Tokyo"))


def event_page(page, folder, found, *earlier, marks=(), **options):
    audit(folder / "results", 0, 100, [*earlier, found])
    for one, status, details in marks:
        mark(folder / "results", one.event_id, status, **details)
    index = Path(write_report(folder / "results", folder / "report", at(48), **options))
    page.goto((index.parent / "events" / f"{found.event_id}.html").as_uri())


def point_at(page, chart, across, up=0.5):
    chart.scroll_into_view_if_needed()
    left, top, width, height = chart.evaluate("""svg => {
        const [box, m] = [svg.querySelector('.data'), svg.getScreenCTM()];
        const [x, y, w, h] = ['x', 'y', 'width', 'height'].map(name => Number(box.getAttribute(name)));
        return [m.e + m.a * x, m.f + m.d * y, m.a * w, m.d * h];
    }""")
    page.mouse.move(left + across * width, top + (1 - up) * height)


def test_a_month_of_minor_events_shows_its_three_serious_ones_at_a_glance(page, of_month):
    page.set_viewport_size({"width": 1280, "height": 720})
    page.goto(of_month.as_uri())
    assert page.locator("#severe li b:nth-child(2)").all_inner_texts() == ["Alder", "Quarry", "Birch"]
    for part in ("#severe", "#new-sources", "#weak-modes", "#pmu-faults"):
        expect(page.locator(part)).to_be_in_viewport(ratio=1)
    expect(page.locator("#severe li", has_text="new source")).to_contain_text("Quarry")
    expect(page.locator("#new-sources li")).to_contain_text(["Windmill"])
    expect(page.locator("#weak-modes li")).to_have_text([re.compile("0.40 Hz mode.*losing damping.*usual 7.0%", re.S)])
    expect(page.locator("#pmu-faults li")).to_contain_text(["T1: current reversed", "T2: only 60%"])
    expect(page.locator("#timeline a.severe")).to_have_count(3)


def test_minor_events_and_standing_lines_fold_away_but_can_be_found(page, of_month):
    page.goto(of_month.as_uri())
    assert page.inner_text("#shown") == "Events 1 to 4 of 4; 3,001 folded away"
    page.fill("[name=text]", "standing")
    expect(page.locator(ROWS)).to_contain_text(["Cedar"])
    page.fill("[name=text]", "")
    page.check("#unfold")
    assert page.inner_text("#shown") == "Events 1 to 50 of 3,005"
    repeats = page.locator("#sources tbody td:first-child").all_inner_texts()
    assert {name.split()[0] for name in repeats} == {"Mill"}


def test_times_are_in_the_reports_zone_and_not_the_browsers(page, of_month):
    page.goto(of_month.as_uri())
    for name in ("from", "to"):  # it began at 20:00 UTC on the day before
        page.fill(f"[name={name}]", "2026-04-21")
    expect(page.locator(ROWS)).to_contain_text(["2026-04-21 05:00:00 JST"])
    point_at(page, page.locator("#modes .plot").first, 0.5, 0.98)
    assert re.fullmatch(r"2026-04-15 (08|09):\d\d:\d\d", page.inner_text("#readout"))


def test_an_event_shows_the_mode_that_it_excites(page, of_month):
    page.goto((of_month.parent / "events" / f"{month.SEVERE[2].event_id}.html").as_uri())
    expect(page.locator("#mode")).to_contain_text("0.400 Hz, which is largest at Alder")
    assert page.locator("#mode .mode-0").count() == 72


@pytest.mark.parametrize(("last", "is_losing"), [([7, 7, 7, 7], False), ([7, 7, 7, 2], False), ([4, 4, 3.5, 4], True)])
def test_one_low_estimate_is_no_loss_of_damping(last, is_losing):
    damping = np.r_[np.random.default_rng(0).normal(7, 0.7, 100), last]
    history = ModeHistory(3600.0 * np.arange(104), np.full(104, 0.4), damping, np.full(104, 0.7), np.full(104, "A"))
    assert history.is_losing_damping == is_losing


def test_hover_reads_the_course_and_a_drag_zooms_its_charts(page, tmp_path):
    event_page(page, tmp_path, event(50, course=COURSE, exhibits=exhibits()))
    size, frequency = page.locator("#course .plot").all()
    for chart, across, expected in (
        (size, 0.25, "Amplitude: 12 MW"),
        (size, 0.6, "no data"),
        (frequency, 0.85, "0.78 Hz"),
    ):
        point_at(page, chart, across)
        assert expected in page.inner_text("#readout")
    point_at(page, size, 0.8)
    page.mouse.down()
    point_at(page, size, 1)
    page.mouse.up()
    for chart, expected in ((size, "Amplitude: 19 MW"), (frequency, "0.79 Hz")):
        point_at(page, chart, 0.75)
        assert re.match(rf"2026-03-03 02:09:(29|30)\n.*{expected}", page.inner_text("#readout"))
    assert "02:09:00" in frequency.locator(".x-ticks text").all_text_contents()
    right = size.locator(".curve").bounding_box()
    assert right["width"] == pytest.approx(4.5 * 954, rel=0.03)
    frequency.locator(".reset").click()
    assert size.locator(".curve").bounding_box()["width"] == pytest.approx(0.9 * 954, rel=0.03)


def test_the_ends_of_a_line_are_averaged_and_its_circuits_summed():
    branches = branches_of([vars(flow) for flow in FLOWS])
    assert [(one.end, round(one.flow, 2)) for one in branches] == [("Alder", 1), ("Birch", 0.8), (HOSTILE[0], 0.6)]


@pytest.mark.parametrize("has_coordinates", [False, True])
def test_arrows_point_the_way_that_the_energy_flows(page, tmp_path, has_coordinates):
    sites = {"Alder": Site(latitude=40, longitude=-72), "Birch": Site(latitude=41, longitude=-70)}
    found = event(50, verdict="beyond", beyond_terminal="Tie 1", energy_flow=tuple(FLOWS))
    event_page(page, tmp_path, found, sites=sites if has_coordinates else None)
    assert ("Latitude" in page.text_content("#network svg")) == has_coordinates
    assert {"enters by Tie 1", "Alder 90%"} <= set(page.locator("#network text").all_text_contents())
    for terminal, site in (("Tie 1", "Alder"), ("A-B", "Birch"), ("B-X 1", HOSTILE[0])):
        bus = page.locator("#network .bus", has_text=site)
        centre = np.array([float(bus.get_attribute(name)) for name in ("cx", "cy")])
        head = page.locator("#network .arrow", has_text=terminal).locator(".head").get_attribute("d")
        tip, *barbs = np.hypot(*(np.array(re.findall(r"[\d.]+", head), float).reshape(3, 2) - centre).T)
        assert tip < min(barbs)
    expect(page.locator("#network .entry")).to_contain_text("Tie 1")


def test_earlier_events_come_with_what_the_engineer_found(page, tmp_path):
    corrected, plain = event(1), event(30, hz=0.71)
    others = event(2, hz=1.4), event(3, ("Birch",)), replace(event(60), event_id="later")
    marks = [(corrected, "corrected", {"site": "Quarry", "note": HOSTILE[0]})]
    event_page(page, tmp_path, event(50), corrected, plain, *others, marks=marks)
    rows = page.locator("#precedents tbody tr")
    expect(rows).to_contain_text([f"Quarry corrected: {HOSTILE[0]}", "Alder not reviewed"], use_inner_text=True)
    expect(rows).to_have_count(2)
    expect(rows.locator("a")).to_have_count(0)  # their pages are not in this report


def test_one_page_leads_to_the_latest_report(page, tmp_path):
    audit(tmp_path / "results", 0, 2, [event(1)])
    for hour in (24, 48):
        index = write_report(tmp_path / "results", nightly.dated_folder(str(tmp_path), at(hour)))
        nightly.tidy(str(tmp_path), at(hour), None)
    page.goto((tmp_path / nightly.LATEST).as_uri())
    page.wait_for_url(Path(index).as_uri())
