"""The page in Chromium, on three real nodes that want credentials. The kills come last."""

import json
import re
import signal
from contextlib import contextmanager

import bcrypt
import httpx
import pytest
from playwright.sync_api import expect

from tests.support.browser import chromium
from tests.support.processes import Cluster, wait_until

TOKEN, PASSWORD = "secret-all", "pass: wörd"
HOSTILE = "<img src=x onerror=alert(1)></td>{{scripts}}'\"&"
HASH = bcrypt.hashpw(PASSWORD.encode(), bcrypt.gensalt(4)).decode()
SETTINGS = {
    "auth": {
        "tokens": [
            {"id": "all", "token": TOKEN, "scopes": ["read", "write", "admin"]},
            {"id": "writer", "token": "secret-writer", "scopes": ["write"]},
        ],
        "users": [{"username": "ada", "password_bcrypt": HASH, "scopes": ["read"]}],
        "allow_basic_without_tls": True,
    },
    "cluster": {"transfer_rate": "1MB"},  # So that catching up lasts long enough to be seen.
    "stores": [{"name": "odd"}, {"name": "many"}],
}

expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def nodes(tmp_path_factory):
    with Cluster(tmp_path_factory.mktemp("page")) as cluster:
        config = cluster.folder / "settings.yaml"
        config.write_text(json.dumps(SETTINGS))
        nodes = cluster.start(3, "--config", config, env={"MURMUR_ZONE": HOSTILE})
        for node in nodes:
            node.token = TOKEN
        yield cluster.wait_settled()
        for node in nodes:
            assert "Traceback" not in node.output and "secret-" not in node.output, node.output


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@contextmanager
def visit(browser, node):
    """The page, which may not break its policy, fail, or ask for anything of another host."""
    page, faults, urls = browser.new_page(), [], []
    page.on("pageerror", lambda error: faults.append(error))
    page.on("dialog", lambda dialog: faults.append(dialog.message))
    page.on("console", lambda line: "Security Policy" in line.text and faults.append(line.text))
    page.on("request", lambda request: urls.append(request.url))
    page.goto(node.url)
    yield page
    page.close()
    assert not faults
    assert all(url.startswith(node.url) and "secret" not in url for url in urls)


@pytest.fixture
def stranger(browser, nodes):
    with visit(browser, nodes[0]) as page:
        yield page


@pytest.fixture(scope="module")
def page(browser, nodes):
    with visit(browser, nodes[0]) as page:
        sign_in(page, "", TOKEN)
        expect(page.locator("#tally")).to_contain_text("key")
        yield page


def sign_in(page, user, secret):
    page.fill("#user", user)
    page.fill("#secret", secret)
    page.keyboard.press("Enter")


def client(node, store="default"):
    redis = node.redis(password=TOKEN, single_connection_client=True)
    redis.execute_command("SELECT", store)
    return redis


def ask(node, path, token=TOKEN, **params):
    headers = {"Authorization": f"Bearer {token}"} if token else {}
    return httpx.get(node.url + path, params=params, headers=headers, trust_env=False, verify=False)


def state_of(page, node):
    return page.locator("#members tr", has_text=node.node_id).locator(".state")


def search(page, text):
    page.fill("#search", text)
    page.keyboard.press("Enter")
    expect(page.locator("#tally")).to_contain_text("key")
    return page.locator("#found button").all_text_contents()


def opened(page, name):
    """A key's facts, and its value as text or as rows."""
    page.locator("#found").get_by_role("button", name=name, exact=True).click()
    expect(page.locator("#key h3")).to_have_text(name)
    names, facts = (page.locator(f"#key {tag}").all_text_contents() for tag in ("dt", "dd"))
    rows = "rows => rows.map(row => [...row.cells].map(cell => cell.textContent))"
    value = page.locator("#key tbody tr").evaluate_all(rows) or page.text_content("#key pre")
    return dict(zip(names, facts, strict=True)), value


def check_fits_a_phone(page):
    before = page.viewport_size
    page.set_viewport_size({"width": 320, "height": 640})
    wait_until(lambda: page.evaluate("document.documentElement.scrollWidth <= innerWidth"))
    page.set_viewport_size(before)


def test_the_shell_is_public_and_all_data_needs_read(nodes):
    shell = ask(nodes[0], "/", None)
    assert shell.status_code == 200 and "node-1" not in shell.text
    policy = shell.headers["Content-Security-Policy"]
    assert "default-src 'none'" in policy and "unsafe" not in policy
    for path in "/page/overview", "/page/keys", "/page/key":
        assert ask(nodes[0], path, None).status_code == 401
        assert ask(nodes[0], path, "secret-writer").status_code == 403
    assert ask(nodes[0], "/page/overview").headers["Cache-Control"] == "no-store"


def test_internal_stores_and_bad_questions_are_refused(nodes):
    listed = [name for name, _ in nodes[0].get("/page/overview")["stores"]]
    assert listed == ["default", "many", "odd", *map(str, range(1, 16))]
    for store in "_buck", "_verdant", "_pages", "_fences", "_scripts", "nowhere":
        for path in "/page/keys", "/page/key":
            assert ask(nodes[0], path, store=store).json()["error"] == "no store has that name"
    assert ask(nodes[0], "/page/key", hex="é").status_code == 400
    assert ask(nodes[0], "/page/keys", cursor="-1").status_code == 400
    assert ask(nodes[0], "/page/keys", q="x" * 257).status_code == 400
    assert ask(nodes[0], "/page/keys", cursor="9" * 30).json() == {"keys": [], "cursor": 0}


def test_it_asks_for_credentials_until_they_will_do_and_keeps_none(stranger):
    sign_in(stranger, "", "secret-wrong")
    expect(stranger.locator("#refusal")).to_contain_text("invalid")
    sign_in(stranger, "", "secret-writer")
    expect(stranger.locator("#refusal")).to_contain_text("`read`")
    expect(stranger.locator("main")).to_be_hidden()
    sign_in(stranger, "ada", PASSWORD)
    expect(stranger.locator("#verdict")).to_contain_text("Healthy: all 3 nodes are serving")
    assert stranger.evaluate("localStorage.length + sessionStorage.length") == 0
    stranger.click("#sign-out")
    expect(stranger.locator("#sign-in")).to_be_visible()


def test_the_figures_are_those_of_the_whole_cluster(page, nodes):
    elsewhere = client(nodes[2])
    elsewhere.mset({f"counted:{n}": "v" for n in range(30)})

    def headlines():
        elsewhere.set("counted:0", "v")
        for key in "counted:1", "counted:2", "counted:3", "absent":
            elsewhere.get(key)
        return page.locator("#charts strong").all_text_contents()

    def are_measured(throughput, hits, latency, memory, keys, lag):
        return re.match(r"7[3-7]\b", hits) and keys == "30 " and "ms" in latency and "ms" in lag

    wait_until(lambda: are_measured(*headlines()))
    used = sum(node.metric("murmur_memory_used_bytes") for node in nodes)
    assert nodes[0].get("/page/overview")["figures"]["used_bytes"] == used


def test_every_type_of_value_is_shown_and_hostile_text_stays_text(page, nodes):
    odd = client(nodes[1], "odd")
    odd.set(HOSTILE, HOSTILE, ex=7260)
    odd.set(b"\xff\n\xe2\x80\xae", b"\x00\xffAB")
    odd.set("long", "x" + "é" * 50_000)
    odd.set("k" * 5000, "v")
    odd.hset("hash", mapping={HOSTILE: HOSTILE, "wide": "w" * 1000})
    odd.rpush("list", *range(500))
    odd.sadd("set", HOSTILE)
    odd.zadd("zset", {"top": float("inf"), HOSTILE: 1.5, "low": -2})
    httpx.put(
        f"{nodes[1].url}/api/stores/odd/cache/json",
        json={"value": {"id": 2**63 - 1, "a,{": [HOSTILE]}},
        headers={"Authorization": f"Bearer {TOKEN}"},
        trust_env=False,
    ).raise_for_status()
    hits = [node.metric("murmur_store_hits_total", store="odd") for node in nodes]
    page.select_option("#store", "odd")
    search(page, "")

    facts, value = opened(page, HOSTILE)
    assert (facts["Type"], value) == ("string", HOSTILE) and facts["TTL"].startswith("2 h")
    owners = ask(nodes[0], "/dist/owners", key=HOSTILE).json()["owners"]
    assert facts["Owners"] == f"{owners[0]} (primary), {owners[1]}, {owners[2]}"
    facts, value = opened(page, r"\xff\n\u202e")
    assert (facts["Type"], facts["TTL"]) == ("string, binary", "none")
    assert value.split() == ["0000", "00", "ff", "41", "42", "..AB"]
    facts, value = opened(page, "long")
    assert facts["Size"] == "100,001 bytes, of which 16,384 are shown"
    assert value == "x" + "é" * 8191
    facts, value = opened(page, "json")
    assert facts["Type"] == "json" and f'\n  "id": {2**63 - 1}' in value
    assert json.loads(value)["a,{"] == [HOSTILE]
    assert opened(page, "hash")[1] == [[HOSTILE, HOSTILE], ["wide", "w" * 256 + "…"]]
    facts, value = opened(page, "list")
    assert facts["Size"].startswith("500 items") and value == [[f"{n}"] * 2 for n in range(100)]
    assert opened(page, "set")[1] == [[HOSTILE]]
    assert opened(page, "zset")[1] == [["low", "-2"], [HOSTILE, "1.5"], ["top", "inf"]]
    page.click("#found button:has-text('kkkk')")
    expect(page.locator("#key")).to_contain_text("too long")
    odd.delete("set")
    page.click("#found button:text-is('set')")
    expect(page.locator("#key")).to_contain_text("The key is gone")

    assert page.locator("#members td.zone").all_text_contents() == [HOSTILE] * 3
    assert page.locator("img").count() == 0
    assert [node.metric("murmur_store_hits_total", store="odd") for node in nodes] == hits
    opened(page, "hash")
    check_fits_a_phone(page)


def test_a_search_finds_parts_and_patterns_and_pages_reach_every_key(page, nodes):
    keys = [f"item:{n}" for n in range(350)]
    client(nodes[1], "many").mset(dict.fromkeys(keys, "v"))
    client(nodes[1], 3).set("back\\slash", "v")
    page.select_option("#store", "many")
    assert len(search(page, "")) < len(keys)
    while page.is_visible("#more"):
        page.click("#more")
        expect(page.locator("#tally")).to_contain_text("key")
    assert sorted(page.locator("#found button").all_text_contents()) == sorted(keys)
    assert search(page, "m:34") == ["item:34", *keys[340:]]
    assert search(page, "item:?7") == keys[17:100:10]
    assert search(page, "item:1")[0] == "item:1"
    page.select_option("#store", "3")
    assert search(page, "k\\s") == ["back\\slash"]


def test_the_keyboard_reaches_the_map_and_the_keys(page, nodes):
    def press(*keys):
        for key in keys:
            page.keyboard.press(key)

    client(nodes[1]).mset({"typed:a": "first", "typed:b": "second"})
    page.select_option("#store", "default")
    search(page, "")
    page.focus("#sign-out")
    press("Tab", "Tab", "Home", "ArrowDown", "ArrowRight")
    told = page.text_content("#partition")
    assert re.fullmatch(r"Partition \d+ is whole. Primary: node-2. .* in sync: 3 of 3.", told)
    press("Tab", "Tab", "Tab")
    page.keyboard.type("typed\n")
    expect(page.locator("#tally")).to_have_text("2 keys.")
    press("Tab", "Tab", "ArrowDown", "Enter")
    expect(page.locator("#key pre")).to_have_text("second")


def test_thirty_members_fit_a_dark_phone(page, nodes):
    """A real picture, spread over more nodes than a test can afford to start."""
    picture = nodes[0].get("/page/overview") | {"at_s": 2e9}
    picture["members"] = [picture["members"][0] | {"id": f"cache-{n}"} for n in range(30)]
    picture["map"] = [[n % 30, [n % 30, (n + 1) % 30], 2, False, False] for n in range(1024)]
    page.route("**/page/overview*", lambda route: route.fulfill(json=picture))
    page.emulate_media(color_scheme="dark")
    names = page.locator("#members td:first-child")
    expect(names).to_have_text([f"cache-{n}" for n in range(30)])
    page.select_option("#copies-on", "cache-7")
    assert page.locator("#map .cell").count() == 1024
    assert page.locator("#map .cell:not(.elsewhere)").count() == 68
    assert page.evaluate("getComputedStyle(document.body).backgroundColor") == "rgb(17, 20, 26)"
    check_fits_a_phone(page)
    page.unroute_all(behavior="wait")
    expect(names).to_have_count(3)


def test_a_killed_node_turns_suspect_then_dead_then_catches_up(page, nodes):
    victim, verdict = nodes[2], page.locator("#verdict")
    victim.kill()
    expect(state_of(page, victim)).to_have_text("suspect")
    client(nodes[0]).mset({f"missed:{n}": "x" * 10_000 for n in range(300)})
    expect(state_of(page, victim)).to_have_text("dead")
    expect(verdict).to_have_text(
        "Degraded: node-3 is dead and 1,024 partitions are short of copies."
    )
    assert page.locator("#map .cell.short").count() == 1024
    assert page.locator("#map .name", has_text="node-3").locator("small").text_content() == "0"
    victim.start(wait=False)
    expect(state_of(page, victim)).to_have_text("catching up")
    expect(page.locator("#map .cell.moving").first).to_be_visible()
    expect(verdict).to_contain_text("Healthy")
    expect(state_of(page, victim)).to_have_text("alive")
    assert page.locator("#map .cell.short, #map .cell.moving").count() == 0
    expect(page.locator("#events")).to_contain_text("node-3 is ready")
    story = "|".join(reversed(page.locator("#events li span").all_text_contents()))
    steps = "is suspect", "is dead", "has started", "is catching up", "is ready"
    assert re.search(".*".join(f"node-3 {step}" for step in steps), story), story


def test_a_paused_node_is_named_and_a_page_without_its_node_says_so(page, nodes):
    nodes[1].process.send_signal(signal.SIGSTOP)
    expect(state_of(page, nodes[1])).to_have_text(re.compile("not answering|out of reach|suspect"))
    expect(page.locator("#verdict")).to_contain_text("node-2 is")
    nodes[0].kill()
    expect(page.locator("#verdict")).to_contain_text("No contact: node-1 does not answer")
    expect(page.locator("main")).to_have_class("stale")
