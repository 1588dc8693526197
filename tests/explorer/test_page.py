import json
import re
import sys

import pytest
from explorer import Server, answers, rows, shell
from playwright.sync_api import expect

WEATHER = "durtop query examples/seattle-weather.csv"
FIRST = f"{WEATHER} --score temp_max --back 6mo --complete"


def test_a_slider_changes_the_answers_and_the_address_holds_them(visit, weather):
    page = visit(weather.url)
    assert page.rows() == rows(FIRST)
    page["#add-column"].select_option("wind")
    page.tab.get_by_role("slider", name="wind").fill("-1.5")
    expect(page["#score"]).to_have_value("temp_max - 1.5*wind")
    calm = rows(f"{WEATHER} --score 'temp_max - 1.5*wind' --back 6mo --complete")
    assert page.rows() == calm != rows(FIRST)

    page["#k-slider"].press("ArrowRight")
    assert page.rows() == rows(f"{WEATHER} --score 'temp_max - 1.5*wind' -k 2 --back 6mo --complete")
    assert visit(page.tab.url).rows() == page.rows()
    page.tab.go_back()
    expect(page["#k"]).to_have_value("1")
    assert page.rows() == calm


def test_a_chosen_answer_shows_its_claim_window_and_rivals_also_to_whoever_gets_the_address(visit, weather):
    page = visit(weather.url)
    page.settle()
    page["canvas"].press("End")
    page["canvas"].press("Enter")
    last = answers(FIRST)[-1]
    claim = shell(f"{FIRST} --rival --format claims").splitlines()[-1]
    for one in (page, visit(page.tab.url)):
        expect(one["#claim"]).to_have_text(claim)
        expect(one["#detail"]).to_contain_text(f"from 2015-01-19 to {last['date']}")
        in_window = f"{WEATHER} --score temp_max --back 0d --start 2015-01-19 --end {last['date']}"
        best = rows(f"{in_window} --sort '_score desc' --limit 6")
        expect(one["#rivals tbody tr"]).to_have_count(6)
        assert [int(line.get_attribute("data-row")) for line in one["#rivals tbody tr"].all()] == best


def test_a_drag_sets_the_period_and_the_table_sorts_and_downloads(visit, weather):
    page = visit(weather.url)
    page.settle()
    box = page["canvas"].bounding_box()
    page.tab.mouse.move(box["x"] + box["width"] * 0.55, box["y"] + 100)
    page.tab.mouse.down()
    page.tab.mouse.move(box["x"] + box["width"] * 0.75, box["y"] + 100, steps=3)
    page.tab.mouse.up()
    expect(page["#start"]).to_have_value(re.compile("^2014-"))
    page.settle()
    page["#table"].get_by_role("button", name="_score").click()
    period = f"--start {page['#start'].input_value()} --end {page['#end'].input_value()}"
    command = f"{FIRST} {period} --sort '_score desc'"
    assert page.rows() == rows(command)
    with page.tab.expect_download() as download:
        page["#download"].click()
    assert download.value.path().read_text() == shell(f"{command} --format csv")


def test_a_mistake_is_shown_in_place_and_the_picture_stays(visit, weather):
    page = visit(weather.url)
    page.enter(score="temp_mx")
    expect(page["#score + #mistake"]).to_contain_text('did you mean "temp_max"')
    assert page.rows() == rows(FIRST)
    page["#table tbody tr"].first.click()
    expect(page["#claim"]).to_contain_text("temp_max")
    assert rows(page.copied("command")) == rows(FIRST)
    page.enter(score="wind")
    expect(page["#mistake"]).to_have_count(0)
    page.enter(back="5y")
    expect(page["#cap"]).to_contain_text("Only windows within the data")


def test_a_copy_is_of_what_was_typed_even_before_its_answer_arrives(visit, weather):
    page = visit(weather.url)
    page.settle()
    page["#k"].fill("3")
    page["#copy-command"].click()
    assert " -k 3 " in page.tab.evaluate("navigator.clipboard.readText()")


def test_calendar_groups_have_their_names(visit, weather):
    page = visit(weather.url)
    page["#by"].select_option(label="calendar month")
    expect(page[".panel h2"].first).to_have_text("August")
    page["#group-search"].fill("febr")
    expect(page["#group-count"]).to_contain_text("1 found")
    page.enter(score="temp_max - lag(temp_max)", back="2y")
    every = answers(f"{WEATHER} --score 'temp_max - lag(temp_max)' --back 2y --complete --by 'month(date)'")
    months = re.findall(r"%3D\+(\d+)", page.tab.url)
    assert page.rows() == [answer["_row"] for answer in every if str(int(answer["date"][5:7])) in months] != []


NAMES = ["<img src=x onerror=alert(1)>", 'O\'Neil, "Jr"', "a = b", "007", ""]


def test_groups_get_panels_and_every_text_stays_text(visit, tmp_path):
    column = "<b>it's</b> $HOME"
    lines = [
        json.dumps({"t": t, "station": [*NAMES, None][t % 6], column: t * 37 % 101, "id": 2**60 + t})
        for t in range(240)
    ]
    (tmp_path / "odd name.jsonl").write_text("\n".join(lines))
    with Server("explore", tmp_path / "odd name.jsonl", "--time", "t", "--null", "-1") as server:
        page = visit(server.url)
        expect(page[".panel"]).to_have_count(3)
        everything = f"durtop query '{tmp_path}/odd name.jsonl' --time t --back 20 --complete --by station"
        expected = answers(f"""{everything} --score '"<b>it'\\''s</b> $HOME"'""")
        groups = len({answer["station"] for answer in expected})
        expect(page["#group-list input"]).to_have_count(groups)
        for place in range(3, groups):
            page["#group-list input"].nth(place).check()
            expect(page[".panel"]).to_have_count(place + 1)
        expect(page["#table"]).to_contain_text(str(expected[0]["id"]))
        assert page.rows() == [answer["_row"] for answer in expected] == rows(page.copied("command"))
        (tmp_path / "copied.py").write_text(page.copied("python") + "print(answers['_row'].to_pylist())")
        assert json.loads(shell(f"{sys.executable} {tmp_path}/copied.py")) == page.rows()

        page["#group-search"].fill("neil")
        expect(page["#group-list li"].first).to_contain_text(NAMES[1])
        page.enter(score='"<i>x</i>"')
        expect(page["#mistake"]).to_contain_text("<i>x</i>")
        assert page["main img, main b, main i"].count() == 0


def test_a_huge_answer_is_capped_with_a_note(visit, tmp_path):
    (tmp_path / "rising.csv").write_text("v\n" + "".join(f"{v}\n" for v in range(5000)))
    with Server("explore", tmp_path / "rising.csv") as server:
        page = visit(server.url)
        expect(page["#cap"]).to_contain_text("Only the first 2,000 answers")
        assert len(rows(page.copied("command"))) == 4500


def test_on_a_cluster_new_records_appear_as_they_fall(visit, tmp_path):
    with Server("up", "--workers", "1", "--store", tmp_path / "store", "--log", "error") as cluster:
        load = f"durtop load --dataset seattle --server {cluster.url}"
        shell(f"{load} examples/seattle-weather.csv")
        with Server("explore", "--server", cluster.url) as server:
            page = visit(server.url)
            assert page.rows() == rows(FIRST) == rows(page.copied("command"))
            page["#live"].check()
            expect(page["#live"]).to_have_attribute("data-listening", "true")
            header = "date,precipitation,temp_max,temp_min,wind,weather"
            shell(f"printf '{header}\\n2016-01-01,0,41.5,9,1,sun\\n' | {load} --append -")
            expect(page["#alerts"]).to_contain_text("2016-01-01: temp_max 41.5, the highest")
            expect(page["#count"]).to_contain_text(f"{len(rows(FIRST)) + 1} answers")
            assert page.rows() == [*rows(FIRST), 1462]


def test_it_asks_for_its_token_over_tls(visit, tmp_path):
    files = f"-keyout {tmp_path}/key -out {tmp_path}/cert"
    shell(f"openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=localhost {files}")
    flags = ["--tls-cert", tmp_path / "cert", "--tls-key", tmp_path / "key", "--read-token", "secret"]
    with Server("explore", "examples/seattle-weather.csv", *flags) as server:
        page = visit(f"https://{server.address}", ignore_https_errors=True)
        for token in ("wrong", "secret"):
            expect(page["main"]).to_be_hidden()
            page["#token"].fill(token)
            page["#token"].press("Enter")
        assert page.rows() == rows(FIRST)
        assert "secret" not in page.tab.url


def test_a_stale_request_is_cancelled_on_the_cluster(visit, tmp_path):
    with Server("up", "--workers", "1", "--store", tmp_path / "store", "--log", "error") as cluster:
        shell(f"durtop load examples/seattle-weather.csv --dataset seattle --server {cluster.url}")
        with Server("explore", "--server", cluster.url) as server:
            page = visit(server.url)
            page.settle()

            def wait_for_queries(wanted):
                for _ in range(600):
                    if json.loads(shell(f"durtop status --json --server {cluster.url}"))["running_queries"] == wanted:
                        return
                    page.tab.wait_for_timeout(100)
                pytest.fail(f"there were never {wanted} queries")

            # In place of the page's query goes one that the test holds open, by never reading its long answer.
            page.tab.evaluate("""() => {
                const own = window.fetch;
                window.fetch = (route, settings) => !settings.body?.includes('"score":"wind"') || route !== "v1/query"
                    ? own(route, settings)
                    : own(route, { ...settings, body: window.slowQuery }).then(() => new Promise((_, reject) => {
                        settings.signal.onabort = () => reject(settings.signal.reason);
                    }));
            }""")
            shell(f"(echo v; seq 3000000) | durtop load - --time _row --dataset long --server {cluster.url}")
            page.tab.evaluate("""window.slowQuery = '{"dataset": "long", "score": "v", "back": "1"}'""")
            page["#score"].fill("wind")
            page["#score"].press("Enter")
            wait_for_queries(1)
            page["#score"].fill("temp_min")
            page["#score"].press("Enter")
            wait_for_queries(0)
            expect(page["#headline"]).to_contain_text("temp_min")


@pytest.mark.parametrize("scheme", ["light", "dark"])
def test_it_fits_a_phone(visit, weather, scheme):
    page = visit(weather.url, viewport={"width": 360, "height": 700}, color_scheme=scheme)
    page.settle()
    page["#table tbody tr"].first.click()
    expect(page["#rivals"]).to_be_visible()
    assert page.tab.evaluate("document.documentElement.scrollWidth") == 360
    red = int(re.search(r"\d+", page["body"].evaluate("body => getComputedStyle(body).backgroundColor"))[0])
    assert (red < 128) == (scheme == "dark")
