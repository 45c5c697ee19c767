"""The explorer as a visitor meets it."""

import io
import json
from urllib.parse import parse_qs, urlencode, urlsplit

import numpy as np
from matplotlib.image import imread
from playwright.sync_api import expect

from tests.servers import until

expect.set_options(timeout=90_000)

SIS = {
    "family": "sis",
    "parameters": {"recruits": 1, "death_rate": 0.1, "transmission": 1, "recovery_rate": 1},
}
LOGISTIC = {"family": "equations", "equations": {"x": "r*x*(1 - x)"}, "parameters": {"r": 2.5}}


def view(model=SIS, initial=None, path="/attractor", ran=False, **fields):
    study = {"path": path, "fields": fields, "ran": ran}
    return {"model": model, "initial": initial, "orbit": {"steps": 20}, "study": study}


def diagram(**fields):
    """The logistic map's orbit diagram."""
    axes = [{"parameter": "r", "start": 2, "stop": 4, "count": 201}]
    fields = {"axes": axes, "measures": ["orbit", "lyapunov"]} | fields
    return view(LOGISTIC, {"x": 0.3}, "/sweeps", ran=True, **fields)


def pixels(png):
    return (255 * imread(io.BytesIO(png))[..., :3]).round().astype(int)


class Explorer:
    """On leaving, it checks that no script failed and that nothing came from elsewhere."""

    def __init__(self, page, server):
        self.page, self.server = page, server
        self.requests, self.errors = [], []
        page.set_default_timeout(90_000)
        page.set_viewport_size({"width": 1366, "height": 1200})
        page.on("request", lambda request: self.requests.append(request))
        page.on("pageerror", lambda error: self.errors.append(error.stack or str(error)))
        page.on("console", self._note)

    def __enter__(self):
        return self

    def __exit__(self, *error):
        assert not self.errors
        assert all(x.url.startswith((self.server.url, "blob:")) for x in self.requests)

    def _note(self, message):
        if "Content Security Policy" in message.text:
            self.errors.append(message.text)

    def go(self, where=None):
        """Load the page at an example's name, a view, or a fragment."""
        if isinstance(where, dict):
            where = "#" + urlencode({"view": json.dumps(where)})
        elif where and not where.startswith("#"):
            where = f"#example={where}"
        self.page.goto("about:blank")
        self.page.goto(f"{self.server.url}/{where or ''}")

    def open(self, where=None):
        self.go(where)
        self.stable_cycles()

    def stable_cycles(self):
        """Wait until every answer is in."""
        self.page.wait_for_selector(
            "main:not([hidden]):not(:has(progress:not([hidden])))"
            ":not(:has(#model[aria-busy=true], section:not(#study) [aria-busy=true]))"
        )

    def field(self, label, section="main"):
        return self.page.locator(section).get_by_label(label, exact=True)

    def button(self, name, section="main"):
        return self.page.locator(section).get_by_role("button", name=name, exact=True)

    def enter(self, label, value, section="main"):
        """Fill in or choose, and wait for the answers."""
        control = self.field(label, section)
        is_list = control.evaluate("control => control.tagName") == "SELECT"
        control.select_option(str(value)) if is_list else control.fill(str(value))
        self.stable_cycles()

    def paste(self, text):
        """Replace the model's text from the clipboard, and wait for the answers."""
        self.page.context.grant_permissions(["clipboard-read", "clipboard-write"])
        self.page.evaluate("text => navigator.clipboard.writeText(text)", text)
        box = self.field("Model text")
        box.press("ControlOrMeta+a")
        box.press("ControlOrMeta+v")
        expect(box).to_have_value(text)
        self.stable_cycles()

    def run(self):
        self.button("Run").click()
        self.stable_cycles()

    def fault(self, label, section="main"):
        """What is written beside a field."""
        described = self.field(label, section).get_attribute("aria-describedby")
        return self.page.locator(f"#{described.split()[0]}")

    def fact(self, label):
        text = self.page.locator(f'#outcome dt:text-is("{label}") + dd').inner_text()
        return float(text.replace("−", "-").partition(" ±")[0])

    def sent(self, path):
        """The bodies that were posted to a route."""
        return [x.post_data_json for x in self.requests if urlsplit(x.url).path == path]

    def until(self, condition):
        """Playwright delivers events only while it is being called."""
        return until(lambda: self.page.title() and condition())

    def address(self, holds):
        """The address, once the view in it passes `holds`."""

        def written():
            found = parse_qs(urlsplit(self.page.url).fragment).get("view")
            return found and holds(json.loads(found[0])) and self.page.url

        return self.until(written)

    def picture(self, section):
        """The canvas's contents, to compare."""
        return self.page.locator(f"#{section} canvas").evaluate("canvas => canvas.toDataURL()")

    def colours(self, section):
        """How many colours other than greys the canvas has."""
        return self.page.locator(f"#{section} canvas").evaluate(
            """canvas => {
                const {width, height} = canvas;
                const {data} = canvas.getContext("2d").getImageData(0, 0, width, height);
                const all = [...new Set(new Uint32Array(data.buffer))];
                return all.filter(x => Math.abs((x & 255) - (x >> 16 & 255)) > 30).length;
            }"""
        )

    def plot(self):
        """The pixels between the axes of the analysis, by share across and up."""
        image = pixels(self.page.locator(".plot").screenshot())
        return np.swapaxes(image[::-1], 0, 1)

    def place(self, across, up):
        plot = self.page.locator(".plot")
        plot.scroll_into_view_if_needed()
        box = plot.bounding_box()
        return box["x"] + across * box["width"], box["y"] + (1 - up) * box["height"]

    def click(self, across, up):
        self.page.mouse.click(*self.place(across, up))
        self.stable_cycles()

    def drag(self, start, stop):
        self.page.mouse.move(*self.place(*start))
        self.page.mouse.down()
        self.page.mouse.move(*self.place(*stop), steps=2)
        self.page.mouse.up()
        self.stable_cycles()

    def download(self, name, section):
        with self.page.expect_download() as download:
            self.button(name, section).click()
        return download.value.path().read_bytes()

    def copy(self, name, section):
        self.page.context.grant_permissions(["clipboard-read", "clipboard-write"])
        self.button(name, section).click()
        expect(self.page.locator(f"{section} .exports")).to_contain_text("Copied.")
        shown = self.page.locator(f"{section} .exports pre").text_content()
        self.until(lambda: self.page.evaluate("navigator.clipboard.readText()") == shown)
        return shown
