"""What a user does with the page, and the network that the tests on a real lab share."""

from contextlib import contextmanager

from playwright.sync_api import expect

from tests.support.model_network import sketch

# Three ways from a to z, and a stub. The hosts have 10.0.0.1 to 10.0.0.6, in the alphabet's order.
NETWORK = sketch("a-b b-z:Duct a-c c-z a-d d-z z-stub", capacity_bps=10_000_000)
NORTH = {"service_path": ["a--b", "b--z"]}
STUB = {"source": "z", "target": "stub", "protection": "none"}
PHONE = {"viewport": {"width": 390, "height": 844}, "is_mobile": True, "has_touch": True}


def book_many(api, number, **fields):
    request = {"source": "a", "target": "z", "rate": "30kbit/s", "max_delay": "9s"} | fields
    requests = [request | {"id": f"c{n}"} for n in range(number)]
    results = api.call("POST", "/batch", {"connections": requests})["results"]
    assert {each["outcome"] for each in results} == {"added"}


class Driver:
    """A Playwright page, with the parts of ours by name."""

    def __init__(self, page):
        self.page = page
        self.side, self.answer = page.locator("#side"), page.locator("#answer")
        self.body, self.title = page.locator("#side-body"), page.locator("#side h2")
        self.list, self.rows = page.locator("#list"), page.locator("#list tbody tr")
        self.summary = page.locator("#summary")

    def __getattr__(self, name):
        return getattr(self.page, name)

    def button(self, name):
        return self.page.get_by_role("button", name=name, exact=True)

    def link(self, name, within=None):
        return (within or self.page).get_by_role("link", name=name, exact=True)

    def field(self, label):
        return self.side.get_by_label(label, exact=True)

    def press(self, *names):
        for name in names:
            self.button(name).click()

    def open(self, fragment):
        self.page.evaluate("fragment => { location.hash = fragment; }", fragment)

    def fill(self, values):
        """By label. A group of fields is opened if it is closed."""
        for label, value in values.items():
            field = self.field(label)
            field.wait_for(state="attached")
            if not field.is_visible():
                field.locator("xpath=ancestor::details/summary").click()
            if isinstance(value, bool):
                field.set_checked(value)
            elif field.evaluate("element => element.localName") == "select":
                field.select_option(label=value)
            else:
                field.fill(value)

    def says(self, *texts):
        """The answer to the last button has these words, and they begin in view."""
        if not texts[0].endswith("…"):
            expect(self.answer.locator(".busy")).to_have_count(0)
        for text in texts:
            expect(self.answer).to_contain_text(text)
        expect(self.answer.locator(".notice > strong").first).to_be_in_viewport(ratio=1)

    def fact(self, name):
        return self.side.locator(f"dt:text-is('{name}') + dd")

    def writes(self):
        """A list to which each request is added that could change something."""
        sent = []
        self.page.on("request", lambda request: _is_write(request) and sent.append(request))
        return sent

    @contextmanager
    def losing_answers(self, instead=None):
        """The controller gets each write. The page gets no answer, or a proxy's status."""

        def lose(route):
            if not _is_write(route.request):
                return route.fallback()
            route.fetch()
            return route.fulfill(status=instead, body="Bad gateway") if instead else route.abort()

        self.page.route("**/api/v1/{connections,drains,links,lab}**", lose)
        self.page.route("**/api/v1/{connections,drains,links,lab}/**", lose)
        yield
        self.page.unroute_all(behavior="ignoreErrors")

    @contextmanager
    def holding(self, pattern):
        """Such requests reach the controller only afterwards. It gives a way to wait for one."""

        def await_one():
            while not held:
                self.page.wait_for_timeout(50)

        held, is_holding = [], True
        self.page.route(
            pattern, lambda route: held.append(route) if is_holding else route.fallback()
        )
        yield await_one
        is_holding = False
        for route in held:
            route.continue_()

    def watch(self, selector):
        """Returns a function that gives every text that these elements have had since."""
        script = """selector => {
            const seen = new Set();
            new MutationObserver(() => document.querySelectorAll(selector).forEach(
                (element) => seen.add(element.textContent))
            ).observe(document.body, { subtree: true, childList: true, characterData: true });
            return seen;
        }"""
        seen = self.page.evaluate_handle(script, selector)
        return lambda: seen.evaluate("seen => [...seen]")


def _is_write(request):
    return request.method != "GET" and "dry_run" not in request.url
