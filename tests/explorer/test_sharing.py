"""Downloads, copied requests, the address and the API key."""

import ast
import json
import re
import subprocess
import sys
from urllib.parse import urlencode

from playwright.sync_api import expect

from tests.explorer.visitor import SIS, Explorer, diagram, pixels, view
from tests.servers import Server, environment

HOSTILE = "<img src=x onerror=alert(1)>'\"; touch pwned; $(touch pwned) `touch pwned` \\"


def saved_by(snippet, directory, **settings):
    """Run a copied snippet, and return the one file that it wrote."""
    command = [sys.executable, "-c"] if snippet.startswith("from") else ["bash", "-ec"]
    variables = environment(**settings) | {"no_proxy": "127.0.0.1"}
    directory.mkdir()
    subprocess.run([*command, snippet], cwd=directory, env=variables, check=True)
    (written,) = directory.iterdir()
    return written.read_bytes()


def test_downloads_and_copied_requests_give_what_is_shown(explorer, service, tmp_path):
    explorer.open(diagram(keep=5))
    explorer.enter("r", 3.3)
    (sweep,) = explorer.sent("/sweeps")
    tables = {
        "#orbit": service.http.post("/simulate?format=csv", json=explorer.sent("/simulate")[-1]),
        "#study": service.result(service.submit(sweep), "csv"),
    }
    assert float(tables["#orbit"].text.splitlines()[2].split(",")[1]) == 3.3 * 0.3 * (1 - 0.3)
    for section, table in tables.items():
        assert explorer.download("Download CSV", section) == table.content
        image = pixels(explorer.download("Download PNG", section))
        assert image.shape == (1260, 1920, 3)
        assert (image[100:1000, 300:1800] < 200).any()
        for language in ("curl", "Python"):
            snippet = explorer.copy(f"Copy as {language}", section)
            assert saved_by(snippet, tmp_path / f"{section}{language}") == table.content


def test_the_address_restores_the_view(explorer):
    page = explorer.page
    explorer.open(diagram())
    explorer.drag((0.6, 0.9), (0.9, 0.4))
    explorer.click(0.5, 0.5)
    explorer.enter("Picture", "phase")
    explorer.enter("Steps", 33, "#orbit")
    address = explorer.address(lambda view: view["orbit"]["steps"] == 33)

    def seen():
        values = page.locator("main :is(input, select, textarea)").evaluate_all(
            "all => all.map(control => control.type === 'range' || control.value)"
        )
        return values, explorer.picture("orbit"), explorer.picture("study")

    before = seen()
    explorer.open("#" + address.partition("#")[2])
    assert seen() == before

    page.locator("#example").select_option("flows")
    expect(explorer.field("Model text")).to_have_value(re.compile("S -> E"))
    page.go_back()
    expect(explorer.field("Model text")).to_have_value(re.compile("x' = "))
    explorer.stable_cycles()
    assert seen() == before


def test_hostile_text_stays_text(explorer, tmp_path):
    page = explorer.page
    page.on("dialog", lambda dialog: explorer.errors.append(dialog.message))
    model = {
        "family": "equations",
        "equations": {HOSTILE: HOSTILE, "x": HOSTILE},
        "infected": [HOSTILE],
        "parameters": {HOSTILE + "1": HOSTILE},
        "schedules": {HOSTILE: {"cycle": [HOSTILE]}},
    }
    axes = [{"parameter": HOSTILE, "values": [HOSTILE]}]
    explorer.open(view(model, {HOSTILE: 1}, "/sweeps", ran=True, axes=axes, measures=["period"]))
    expect(page.locator("#parameters .slider label").first).to_have_text(HOSTILE + "1")
    expect(page.locator("#schedules .fault").first).to_contain_text("<img src=x")
    assert not page.locator("img").count()

    # Only a valid request can be copied, so the writers of snippets are called directly.
    for path in ("/simulate", "/sweeps"):
        curl, python = page.evaluate(
            """async request => {
                const {asCurl, asPython} = await import("./static/service/snippets.js");
                return [asCurl(request), asPython(request)];
            }""",
            {"path": path, "body": (body := {HOSTILE: [HOSTILE + "\n\u2028β", None]})},
        )
        record = 'curl() { while (($#)); do [[ $1 != -d ]] || echo "$2" > body; shift; done; }\n'
        assert json.loads(saved_by(record + curl, tmp_path / path[1:])) == body
        assert ast.literal_eval(ast.parse(python).body[1].value) == body

    # Names that mean something to JavaScript are the user's too.
    equations = {"__proto__": "constructor*__proto__", "toString": "toString + 1"}
    model = {"family": "equations", "equations": equations, "parameters": {"constructor": 0.5}}
    explorer.open(view(model, {}))
    explorer.enter("Initial __proto__", 3)
    assert explorer.sent("/simulate")[-1]["initial"] == {"__proto__": 3}
    expect(page.locator("#orbit canvas")).to_have_accessible_name(
        "__proto__, toString from step 0 to 20"
    )


def test_a_damaged_address_opens_an_example_and_says_so(explorer):
    page = explorer.page
    explorer.open(view())
    damaged = [
        view(path="/jobs/0/cancel"),
        view(path="/sweeps"),
        view(SIS | {"parameters": None}),
        view(SIS | {"family": "constructor"}),
        view(SIS | {"stages": [3]}),
        view({"text": 3, "parameters": {}}, {}),
        view({"text": "x' = x", "parameters": {}}, None),
    ]
    fragments = [urlencode({"view": json.dumps(each)}) for each in damaged]
    for fragment in [*fragments, "view=%7B%22mo", "view=null", "example=../jobs"]:
        page.locator("#trouble").evaluate("note => note.textContent = ''")
        page.evaluate("fragment => location.hash = fragment", fragment)
        expect(page.locator("#trouble")).to_contain_text("is shown instead")
        page.wait_for_url("**/#example=plain-sir")
    explorer.open("#" + urlencode({"v": 3, "view": json.dumps(view())}))
    expect(page.locator("#trouble")).to_contain_text("from a newer version of Epimap")
    expect(page.locator("#orbit canvas")).to_be_visible()
    assert not [request for request in explorer.requests if "/jobs" in request.url]


def test_it_asks_for_a_key_and_keeps_it_out_of_what_is_shared(page, tmp_path):
    key = "s3cret-key"
    with Server(tmp_path, api_keys=key) as server, Explorer(page, server) as explorer:
        explorer.go(diagram(keep=5))
        form, field = page.locator("#key-form"), page.get_by_label("API key")
        expect(form).to_contain_text("needs an API key")
        expect(field).to_be_focused()
        field.fill("wrong")
        field.press("Enter")
        expect(form).to_contain_text("does not know that key")
        field.fill(key)
        field.press("Enter")
        explorer.stable_cycles()
        expect(form).to_be_hidden()

        table = explorer.download("Download CSV", "#study")
        assert len(table.splitlines()) == 1 + 201 * 5
        for language in ("curl", "Python"):
            snippet = explorer.copy(f"Copy as {language}", "#study")
            assert key not in snippet
            assert saved_by(snippet, tmp_path / language, api_key=key) == table

        page.reload()
        explorer.stable_cycles()
        assert not any(key in url for url in [page.url, *(x.url for x in explorer.requests)])
        page.get_by_role("button", name="Forget key").click()
        expect(form).to_contain_text("needs an API key")
