"""The pure rules, by RFC section, and properties of the parsers."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from freshcdn._proxy.http.dates import LONGEST, delta_seconds, format_date, parse_date
from freshcdn._proxy.http.directives import parse_directives, request_directives, response_control
from freshcdn._proxy.http.fields import Fields, deserialise, hop_by_hop, members, serialise
from freshcdn._proxy.http.freshness import (
    Use,
    heuristic_lifetime,
    initial_age,
    may_stand_in,
    stated_lifetime,
    use_of,
)
from freshcdn._proxy.http.ranges import complete_length, selected_range
from freshcdn._proxy.http.storing import bar_to_storing, invalidated
from freshcdn._proxy.http.validation import confirms, freshened, not_modified
from freshcdn._proxy.http.vary import variant
from freshcdn._proxy.store.entry import Entry

NOW = 1_800_000_000


def fields(**named):
    names = {"cc": "cache-control", "cdn": "cdn-cache-control"}
    return Fields([(names.get(k, k).replace("_", "-").encode(), v.encode()) for k, v in named.items()])


def date(offset):
    return format_date(NOW + offset).decode()


@pytest.mark.parametrize(
    ("asked", "status", "answered", "storable"),
    [
        ({}, 200, {}, True),
        ({}, 302, {}, False),
        ({}, 302, {"expires": "0"}, True),
        ({}, 599, {"cc": "public"}, True),
        ({}, 206, {"cc": "max-age=9"}, False),
        ({}, 429, {"cc": "max-age=9"}, False),
        ({}, 200, {"cc": "max-age=9, No-Store"}, False),
        ({}, 200, {"cc": "max-age=9, private"}, False),
        ({}, 200, {"cc": 'private="x", private'}, False),
        ({}, 200, {"cc": 'private=""'}, False),
        ({}, 200, {"cc": 'max-age=9, private="x"'}, True),
        ({}, 200, {"cc": "max-age=9, no-store, must-understand"}, True),
        ({}, 599, {"cc": "max-age=9, must-understand"}, False),
        ({}, 200, {"cc": "max-age=9", "vary": "a, *"}, False),
        ({}, 200, {"set_cookie": "a=b"}, False),
        ({}, 200, {"cc": "no-store", "cdn": "max-age=9"}, True),
        ({}, 200, {"cc": "max-age=9", "cdn": "private"}, False),
        ({"cc": "no-store"}, 200, {"cc": "max-age=9"}, False),
        ({"authorization": "x"}, 200, {"cc": "max-age=9"}, False),
        ({"authorization": "x"}, 200, {"cc": "s-maxage=9"}, True),
    ],
)
def test_9111_3_storability(asked, status, answered, storable):
    request, response = fields(**asked), fields(**answered)
    bar = bar_to_storing(request, request_directives(request), status, response, response_control(response))
    assert (bar is None) is storable


@pytest.mark.parametrize(
    ("answered", "lifetime"),
    [
        ({}, None),
        ({"cc": "max-age=5, s-maxage=7", "expires": date(9)}, 7),
        ({"cc": 'x="max-age=1, y", MAX-AGE="005"'}, 5),
        ({"cc": "max-age=-1", "expires": date(9)}, 0),
        ({"cc": "max-age=" + "9" * 5000}, LONGEST),
        ({"expires": date(9), "date": date(-1)}, 10),
        ({"expires": "0"}, 0),
        ({"cdn": 'max-age=60;a=1, x=(1 "b")', "cc": "s-maxage=5"}, 60),
        ({"cdn": "public", "cc": "max-age=5", "expires": date(9)}, None),
        ({"cdn": 'max-age="60"', "cc": "max-age=5"}, 5),
        ({"cdn": "max-age=60, &&", "cc": "max-age=5"}, 5),
        ({"cdn": "", "cc": "max-age=5"}, 5),
    ],
)
def test_9111_4_2_1_and_9213_lifetime(answered, lifetime):
    response = fields(**answered)
    assert stated_lifetime(response, response_control(response), NOW) == lifetime


def test_9111_4_2_2_heuristic():
    assert heuristic_lifetime(fields(last_modified=date(-1000)), NOW, 0.1, 500) == 100
    assert heuristic_lifetime(fields(last_modified=date(-9000)), NOW, 0.1, 500) == 500
    assert heuristic_lifetime(fields(last_modified=date(5)), NOW, 0.1, 500) == 0


@pytest.mark.parametrize(
    ("answered", "age"),
    [({}, 2), ({"age": "10, 99"}, 12), ({"age": "-5"}, 2), ({"date": date(-30), "age": "4"}, 30)],
)
def test_9111_4_2_3_age(answered, age):
    assert initial_age(fields(**answered), NOW - 2, NOW) == age


@pytest.mark.parametrize(
    ("age", "answered", "asked", "use"),
    [
        (9.9, "", "", Use.FRESH),
        (10, "", "", Use.VALIDATE),
        (1, "no-cache", "", Use.VALIDATE),
        (1, "", "no-cache", Use.VALIDATE),
        (0, "", "max-age=0", Use.VALIDATE),
        (6, "", "min-fresh=5", Use.VALIDATE),
        (99, "", "max-stale", Use.STALE),
        (16, "", "max-stale=5", Use.VALIDATE),
        (11, "must-revalidate", "max-stale", Use.VALIDATE),
        (14, "stale-while-revalidate=5", "", Use.STALE_WHILE_REVALIDATE),
        (16, "stale-while-revalidate=5", "", Use.VALIDATE),
        (11, "stale-while-revalidate=5, proxy-revalidate", "", Use.VALIDATE),
    ],
)
def test_9111_4_2_4_use_of_a_response_that_lives_ten_seconds(age, answered, asked, use):
    control = response_control(fields(cc=answered))
    assert (
        use_of(age, 10, control.stale_while_revalidate, control, request_directives(fields(cc=asked))) is use
    )


@pytest.mark.parametrize(
    ("answered", "asked", "grace", "allowed"),
    [
        ("", "", 0, False),
        ("", "", 60, True),
        ("", "no-cache", 60, False),
        ("stale-if-error=60", "", 0, True),
        ("stale-if-error=5", "", 60, False),
        ("", "stale-if-error=60", 0, True),
        ("stale-if-error=60, must-revalidate", "", 60, False),
        ("s-maxage=10", "", 60, False),
    ],
)
def test_5861_4_ten_seconds_stale_in_place_of_an_error(answered, asked, grace, allowed):
    control, directives = response_control(fields(cc=answered)), request_directives(fields(cc=asked))
    assert may_stand_in(20, 10, control, directives, grace) is allowed


@pytest.mark.parametrize(
    ("asked", "expected"),
    [
        ({"if_none_match": '"x", W/"a,b"'}, True),
        ({"if_none_match": "*"}, True),
        ({"if_none_match": '"x"', "if_modified_since": date(0)}, False),
        ({"if_modified_since": date(-5)}, True),
        ({"if_modified_since": date(-6)}, False),
        ({"if_modified_since": "yesterday"}, False),
    ],
)
def test_9111_4_3_2_client_conditions(asked, expected):
    stored = fields(etag='"a,b"', last_modified=date(-5))
    assert not_modified(fields(**asked), 200, stored, NOW) is expected
    assert not not_modified(fields(**asked), 404, stored, NOW)


def test_9111_3_2_a_304_updates_all_but_what_describes_the_bytes():
    stored = fields(etag='"1"', a="old", b="kept", content_encoding="gzip")
    assert freshened(stored, fields(a="new", content_encoding="br")) == {**stored, b"a": b"new"}
    assert confirms(stored, fields(etag='W/"1"')) and not confirms(stored, fields(etag='"2"'))


def test_9111_4_4_invalidation_stays_on_this_origin():
    response = fields(location="../b?q", content_location="http://elsewhere/c")
    assert invalidated(b"PUT", b"/x/y/a", [b"origin"], 201, response) == {b"/x/y/a", b"/x/b?q"}
    assert not invalidated(b"PUT", b"/a", [b"origin"], 500, response)
    assert not invalidated(b"OPTIONS", b"/a", [b"origin"], 200, response)


@pytest.mark.parametrize(
    ("asked", "part"),
    [
        ({"range": "bytes=2-4"}, range(2, 5)),
        ({"range": "bytes=8-99"}, range(8, 10)),
        ({"range": "bytes=-99"}, range(10)),
        ({"range": "bytes=10-"}, range(0)),
        ({"range": "bytes=-0"}, range(0)),
        ({"range": "bytes=4-2"}, None),
        ({"range": "bytes=0-1,3-4"}, None),
        ({"range": "bytes=0-1", "if_range": '"a"'}, range(2)),
        ({"range": "bytes=0-1", "if_range": 'W/"a"'}, None),
        ({"range": "bytes=0-1", "if_range": date(-5)}, range(2)),
        ({"range": "bytes=0-1", "if_range": date(-4)}, None),
    ],
)
def test_9110_14_ranges(asked, part):
    stored = fields(etag='"a"', last_modified=date(-5), date=date(0))
    assert selected_range(fields(**asked), 200, stored, 10, NOW) == part


def test_9110_5_6_7_the_three_date_formats():
    texts = b"Sun, 06 Nov 1994 08:49:37 GMT", b"Sunday, 06-Nov-94 08:49:37 GMT", b"Sun Nov  6 08:49:37 1994"
    assert {parse_date(text, NOW) for text in texts} == {784111777}
    assert parse_date(b"Sun, 31 Feb 1994 08:49:37 GMT", NOW) is None


def test_9111_4_1_an_absent_field_matches_only_an_absent_one():
    assert len({variant((b"a",), request) for request in (fields(), fields(a=""), fields(a="1"))}) == 3
    languages = fields(accept_language="en, DE"), fields(accept_language="de,en")
    assert len({variant((b"accept-language",), request) for request in languages}) == 1


WORDS = (
    b'max-age s-maxage no-cache private = , ; " \\ ( ) 0 -1 1.5 99999999999999999999 bytes= - W/ * // [ \xff'
)
VALUES = st.lists(st.sampled_from([*WORDS.split(), b" ", date(0).encode()]) | st.binary(max_size=3)).map(
    b"".join
)
NAMES = (
    b"age cache-control cdn-cache-control connection content-range date etag expires if-modified-since "
    b"if-none-match if-range last-modified location range vary"
)
MESSAGES = st.lists(st.tuples(st.sampled_from(NAMES.split()), VALUES), max_size=8).map(Fields)
TOKENS = st.text("abcxyz-", min_size=1, max_size=8).map(str.encode)
CLEAN = st.text(st.characters(min_codepoint=32, max_codepoint=255), max_size=20).map(
    lambda s: s.encode("latin-1")
)


@given(MESSAGES, MESSAGES)
def test_no_field_value_breaks_a_rule(request, response):
    control, directives = response_control(response), request_directives(request)
    assert 0 <= (stated_lifetime(response, control, NOW) or 0) < float("inf")
    assert 0 <= initial_age(response, NOW, NOW) < float("inf")
    assert 0 <= heuristic_lifetime(response, NOW, 0.1, 60) <= 60
    barred = bar_to_storing(request, directives, 200, response, control)
    assert barred or not (control.private or directives.no_store)
    part = selected_range(request, 200, response, 10, NOW)
    assert not part or 0 <= part[0] <= part[-1] < 10
    assert not not_modified(request, 200, response, NOW) or any(name.startswith(b"if-") for name in request)
    assert (complete_length(response) or 0) >= 0 and b"connection" in hop_by_hop(response)
    assert b"/a" in invalidated(b"POST", b"/a", [b"origin"], 200, response)


@given(
    st.dictionaries(TOKENS, st.none() | TOKENS | st.just(b"a, no-store")), st.sampled_from([b",", b" ,\t, "])
)
def test_directives_round_trip_and_quotes_hide_commas(said, separator):
    parts = [name.upper() + (b'="%b"' % value if value else b"") for name, value in said.items()]
    assert members(separator.join(parts)) == parts
    assert parse_directives(separator.join(parts)) == said


@given(st.integers(0, 253_402_300_799), st.integers(0, 5))
def test_dates_and_seconds_round_trip(second, zeros):
    assert parse_date(format_date(second), NOW) == second
    assert delta_seconds(b"0" * zeros + b"%d" % second) == min(second, LONGEST)


@given(st.lists(st.tuples(TOKENS, CLEAN)), st.binary(), st.floats(0, 2e9))
def test_an_entry_survives_its_record(pairs, body, born):
    assert deserialise(serialise(pairs)).pairs == pairs
    entry = Entry(200, b"OK", Fields([*pairs, (b"Cache-Status", b"a; hit")]), body, born, float("inf"), 3)
    again = Entry.decode(entry.encode())
    assert all(getattr(again, name) == getattr(entry, name) for name in Entry.__slots__)
    assert Entry.decode(b"\x03" + entry.encode()[1:]) is None
