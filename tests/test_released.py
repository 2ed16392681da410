"""Whatever a release offered is still there. `released/surface.py` lists it."""

from itertools import takewhile

import pytest

from tests.released import surface

RELEASES = {
    file.stem: surface.read(file.read_text(encoding="utf-8"))
    for file in sorted(surface.HERE.glob("*.txt"))
}


def losses(released, today):
    for subject, items in released.items():
        if subject not in today:
            yield f"{subject}: gone"
        elif subject.startswith("arguments"):
            yield from (f"{subject}: {loss}" for loss in broken_calls(items, today[subject]))
        else:
            has = set(today[subject])
            if subject.startswith("keys"):  # a null may come to hold keys of its own
                has |= {key[:n] for key in has for n, mark in enumerate(key) if mark in ".["}
            yield from (f"{subject}: {item} is gone" for item in items if item not in has)


def broken_calls(released, today):
    def names(items):
        return [item.rstrip("=") for item in items]

    def positional(items):
        return names(takewhile(lambda item: not item.startswith("*"), items))

    def stars(item):
        return item.count("*") * (item != "*")

    for item in released:
        name = item.rstrip("=")
        if item.startswith("*"):
            if stars(item) and stars(item) not in map(stars, today):
                yield f"{item} is gone"
        elif name not in names(today):
            yield f"{name} is gone"
        elif name in (order := positional(released)):
            place = order.index(name)
            if positional(today)[place : place + 1] != [name]:
                yield f"{name} is no longer at position {place + 1}"
    for item in today:
        if not item.startswith("*") and not item.endswith("=") and item not in released:
            yield f"{item} is now required"


@pytest.mark.parametrize("section", surface.SECTIONS)
def test_nothing_released_has_gone(section):
    wanted = [subject for release in RELEASES.values() for subject in release.get(section, {})]
    assert wanted
    today = surface.survey(section, wanted)
    lost = [
        f"{version} {loss}"
        for version, release in RELEASES.items()
        for loss in losses(release.get(section, {}), today)
    ]
    assert not lost, "\n".join(lost)


def test_every_released_section_is_surveyed():
    assert {section for release in RELEASES.values() for section in release} <= {*surface.SECTIONS}


@pytest.mark.parametrize(
    ("today", "expected"),
    [
        (lambda a, b=1, c=2, *, seed=1, more=1, **named: 0, []),
        (lambda a=0, b=1, seed=1, **options: 0, []),
        (lambda a, b=1, **options: 0, ["seed is gone"]),
        (lambda a, b=1, *, seed=1: 0, ["**options is gone"]),
        (lambda a, c=2, b=1, *, seed=1, **options: 0, ["b is no longer at position 2"]),
        (lambda a, *, b=1, seed=1, **options: 0, ["b is no longer at position 2"]),
        (lambda a, b, *, seed=1, **options: 0, ["b is now required"]),
        (lambda a, b=1, *, more, seed=1, **options: 0, ["more is now required"]),
    ],
)
def test_only_a_change_of_arguments_that_breaks_a_call_is_a_loss(today, expected):
    released = surface.arguments(lambda a, b=1, *, seed=1, **options: 0)
    assert list(broken_calls(released, surface.arguments(today))) == expected


def test_a_removal_is_named_and_an_addition_passes():
    listed = {"fish": {"columns table()": ["se", "lower"], "keys to_dict()": ["plan.cost"]}}
    released = surface.read(surface.write(listed))["fish"]
    assert list(losses(released, {"columns table()": ["se", "upper"]})) == [
        "columns table(): lower is gone",
        "keys to_dict(): gone",
    ]
