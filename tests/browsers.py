"""What a user does on the page, for the tests that drive Chromium."""

import re

from playwright.sync_api import expect
from sorting import READY


def show(page, place):
    """`place` is a report, or the address of a review."""
    page.goto(place if isinstance(place, str) else place.as_uri())
    page.wait_for_function("document.querySelector('.group img')?.naturalWidth > 0")


def go(page, view):
    page.locator("nav").get_by_role("button", name=view).click()


def tile(page, stem):
    return page.locator(".tile", has=page.locator(f"img[alt*='{stem}.']"))


def heading_of(page, stem):
    """Shows the images of one subject, and gives the first heading over them."""
    go(page, "Images")
    page.locator("#search").fill(stem)
    return page.locator(".heading").first


def name_group(page, stem, name):
    heading_of(page, stem).get_by_role("button", name=re.compile("^(Rename|Name)")).click()
    page.keyboard.type(f"{name}\n")


def settled(page):
    expect(page.locator("#last-edit")).to_have_attribute("data-settled", "true")


def step(page):
    """The kind of step that Sort shows, once it is there, and the files in it."""
    kind = page.wait_for_selector(READY).get_attribute("data-kind")
    page.wait_for_function("!document.querySelector('#step .blank, #step .photo:empty')")
    return kind, files_in(page.locator("#step"))


def files_in(locator):
    expect(locator.locator(".blank")).to_have_count(0)
    return locator.locator("img").evaluate_all("all => all.map(x => x.alt).filter(Boolean)")
