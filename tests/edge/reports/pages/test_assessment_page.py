from edge.body import SITES
from edge.ctl.main import main
from edge.simulation.wearer import simulate
from edge.traces import write_trace


def test_the_assessment_reads_on_a_phone(browser, tmp_path):
    trace, page = tmp_path / "<i>walk & co.csv", tmp_path / "page.html"
    write_trace(trace, simulate([("walk", 25)], SITES).trace)
    assert main(["assess", str(trace), "--out", str(page)]) == 0
    browser.get(page.as_uri())

    assert browser.find_element("tag name", "h1").text.endswith("<i>walk & co.csv")
    text = browser.find_element("tag name", "main").text
    assert "This trace is not timed" in text and "--placement feet" in text
    assert text.index("Cadence") < text.index("Not estimated") and "marked" not in text
    assert browser.find_elements("css selector", ".warn, .bad") == []
    images = [image for image in browser.find_elements("tag name", "image") if image.is_displayed()]
    assert len(images) >= 3 and images[0].size["width"] > 200
    assert browser.execute_script("return document.documentElement.scrollWidth") <= 360
    assert browser.execute_script("return performance.getEntriesByType('resource').length") == 0
    assert browser.get_log("browser") == []
