"""Servers, and the page as a user sees it."""

import json
import os
import subprocess
from pathlib import Path

from playwright.sync_api import expect

ROOT = Path(__file__).resolve().parents[2]
DURTOP = Path(os.environ.get("DURTOP", ROOT / "target/release/durtop")).resolve()
# A developer's own settings must not point a test at another server.
ENV = {name: value for name, value in os.environ.items() if not name.startswith("DURTOP_")}
ENV["PATH"] = f"{DURTOP.parent}{os.pathsep}{ENV['PATH']}"
# Only a failing test waits this long.
expect.set_options(timeout=60_000)


def shell(command):
    done = subprocess.run(command, shell=True, cwd=ROOT, env=ENV, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    return done.stdout


def answers(command):
    return [json.loads(line) for line in shell(f"{command} --format jsonl").splitlines()]


def rows(command):
    return [answer["_row"] for answer in answers(command)]


class Server:
    def __init__(self, *arguments):
        command = [DURTOP, *arguments, "--listen", "127.0.0.1:0"]
        self.process = subprocess.Popen(command, cwd=ROOT, env=ENV, stdout=subprocess.PIPE, text=True)
        self.address = self.process.stdout.readline().split()[1]
        self.url = f"http://{self.address}"

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.terminate()
        self.process.communicate()


class Page:
    def __init__(self, browser, url, **settings):
        self.faults = []
        self.tab = browser.new_context(permissions=["clipboard-read", "clipboard-write"], **settings).new_page()
        self.tab.on("pageerror", lambda error: self.faults.append(str(error)))
        origin = "/".join(url.split("/")[:3])
        self.tab.on("request", lambda request: origin in request.url or self.faults.append(request.url))
        self.tab.goto(url)

    def __getitem__(self, selector):
        return self.tab.locator(selector)

    def settle(self):
        expect(self["#picture"]).to_have_attribute("aria-busy", "false")

    def enter(self, **fields):
        self.settle()
        for name, text in fields.items():
            self[f"#{name}"].fill(text)
            self[f"#{name}"].press("Enter")
            self.settle()

    def rows(self):
        """The `_row` of each answer, on every page of the table."""
        self.settle()
        while self["#previous"].is_enabled():
            self["#previous"].click()
        found = []
        while True:
            found += self["#table tbody tr"].evaluate_all("lines => lines.map((line) => Number(line.dataset.row))")
            if not self["#next"].is_enabled():
                return found
            self["#next"].click()

    def copied(self, what):
        self.settle()
        self[f"#copy-{what}"].click()
        return self.tab.evaluate("navigator.clipboard.readText()")
