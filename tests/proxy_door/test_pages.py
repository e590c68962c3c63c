"""The store's side, in one process, where a test can choose the order of events."""

from random import Random

import pytest

from http_api.proxy import operations
from http_api.proxy.addresses import Addresses
from http_api.proxy.index import PageIndex
from http_api.proxy.page import Page, Sort, group_of
from http_api.proxy.pages import Pages
from node.core import Node
from node.errors import Refusal
from node.pending import Pending, spawn
from node.persistence import Volatile
from node.settings.model import Settings

SITE = b"site"
GROUP = group_of(SITE, b"/a")


class Shelves:
    def __init__(self):
        self.node = Node(Settings(), Volatile(), "life", Random(1))
        self.pages = Pages(self.node, SITE)
        self.pages.store.attach(PageIndex())
        self.node.start(0, 1000, "127.0.0.1:1", new_life=True)
        while not self.node.alone:
            self.turn()

    def turn(self):
        self.node.commit()
        self.node.advance(0, 1000)

    def run(self, work):
        outcome = spawn(work)
        while not outcome.done:
            self.turn()
        return outcome.result

    def keeping(self, target):
        page, key = Page(Sort.PAGE, SITE, target, tags=[b"tag"], size=1), GROUP + target
        return self.pages.keep(self.run(self.pages.outset()), key, key, page, None)


@pytest.mark.parametrize("steps_before", range(3))
@pytest.mark.parametrize(("paths", "tags"), [([b"/a"], []), ([], [b"tag"])])
def test_an_invalidation_wins_between_any_two_steps_of_a_store(steps_before, paths, tags):
    shelves, held = Shelves(), []
    work, submit = shelves.keeping(b"/a"), shelves.node.submit

    def submit_later(*call, **options):
        held.append((Pending(), lambda: submit(*call, **options)))
        return held[-1][0]

    def step():
        pending, call = held.pop()
        pending.resolve(call())

    shelves.node.submit = submit_later
    kept = spawn(work)
    for _ in range(steps_before):
        step()
    shelves.node.submit = submit
    shelves.run(shelves.pages.invalidate(paths, tags, []))
    step()
    assert kept.result is False
    assert shelves.pages.store.index(PageIndex).shelves == {}
    assert shelves.run(shelves.keeping(b"/a")) is True


def test_a_path_keeps_only_its_newest_variants():
    shelves, limit = Shelves(), operations.MAX_PAGES_PER_PATH
    for number in range(limit + 2):
        shelves.run(shelves.keeping(b"/a?%d" % number))
    assert shelves.run(shelves.pages.keys()) == [GROUP + b"/a?%d" % n for n in range(2, limit + 2)]
    assert shelves.run(shelves.pages.tallies()) == [[limit, limit, 1, 1, 0, 0]]


def test_a_visitor_does_not_wait_long_for_a_partition():
    shelves = Shelves()
    shelves.node.submit = lambda *_, **__: Pending()
    looking = spawn(shelves.pages.look_up(GROUP + b"/a", list))
    for now_s, has_given_up in ((0.9, False), (1.1, True)):
        shelves.node.advance(now_s, 1000)
        shelves.node.tick()
        assert looking.done == has_given_up
    assert isinstance(looking.result, Refusal)


def test_no_target_names_the_key_of_a_variant():
    assert Addresses(SITE, []).of(b"/a", b"q=1 0123abcd").rule.bypass
