"""Profiles' names and files."""

from pathlib import Path

import pytest
from typer.testing import CliRunner

from freshcdn._proxy.profiles.loading import additions, load_profile, profile_names, usual_profiles
from freshcdn._proxy.profiles.printing import profile_toml
from freshcdn._proxy.profiles.schema import Behaviour
from freshcdn._proxy.profiles.wording import RULES
from freshcdn.cli import app
from freshcdn.core.errors import InputError

EXAMPLES = sorted(map(str, Path("examples/profiles").glob("*.toml")))
HEAD = 'format = 1\nextends = "cloudflare"\n'


@pytest.fixture
def load(tmp_path):
    def loaded(text):
        (tmp_path / "site.toml").write_text(text)
        return load_profile(str(tmp_path / "site.toml"))

    return loaded


@pytest.mark.parametrize("name", [*profile_names(), *EXAMPLES])
def test_a_printed_profile_loads_again_and_each_table_has_a_source(load, name):
    profile = load_profile(name)
    assert load(profile_toml(profile)).document == profile.document
    tables = Behaviour.model_fields.keys() - {"wording"}
    assert profile.date and all(getattr(profile.document, table).source for table in tables)
    assert profile.document.wording.keys() <= RULES.keys()
    assert not any("$" in profile.explain(rule).says for rule in RULES)


def test_profiles_that_differ_share_no_identity():
    names = profile_names() + [f"cloudfront:amplify+{name}" for name in additions()["cloudfront"]]
    assert len({load_profile(name).identity for name in names}) == len(names) == 17
    assert set(usual_profiles()) < set(names)


def test_each_setting_that_cures_a_trait_loads(load):
    for name in usual_profiles():
        for rule, explanation in load_profile(name).traits().items():
            cured = load(f'format = 1\nextends = "{name}"\n[[rule]]\npath = "/a"\n{explanation.setting}')
            assert rule not in cured.traits(b"/a") and rule in cured.traits(b"/b")


def test_the_unsafe_defaults_follow_the_keys(load):
    assert "Fastly ignores `no-store`" in [each.says for each in load_profile("fastly").unsafe]
    boilerplate = load('format = 1\nextends = "fastly"\ndirectives.no_store = "refuse"')
    assert "no-store-ignored" not in [each.rule for each in boilerplate.unsafe]
    assert boilerplate.explain("no-store").source == "site.toml"


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("cloudfront", r"(?s)cloudfront:amplify.*console picks caching-optimized for S3"),
        ("cloudflair", "the nearest is 'cloudflare'"),
        ("fastly:nofallback", "the nearest is 'fastly:no-fallback'"),
        ("cloudfront:amplify+allviewer", "the nearest is 'all-viewer'"),
        ("fastly+all-viewer", "it takes none"),
        ("missing.toml", "cannot read missing.toml"),
        ("a\0b", "unknown profile"),
    ],
)
def test_a_wrong_name(name, message):
    with pytest.raises(InputError, match=message):
        load_profile(name)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            HEAD + '[[rule]]\npath = "/a"\n\n[[rule]]\n# why\npth = "/b"',
            r"line 8: .*'pth'; the nearest is 'path'",
        ),
        (HEAD + '[key]\nfields = [\n"A",\n]\nquerry = [\n"a",\n]', "line 7: .*the nearest is 'query'"),
        (HEAD + "[[rule]]\nttl = -5", "line 4: rule.0.ttl = -5: it must be at least 0"),
        (HEAD + "[[rule]]\nttl = true", "line 4: .*must be a number"),
        (HEAD + '[[rule]]\nlike = "cloudfront"', "line 4: cloudfront has no single default"),
        (HEAD + 'deliver.add.X = "a\\r\\nB: c"', "line 3: .*one line of ASCII"),
        (HEAD + 'wording.privat.says = "x"', "line 3: .*the nearest is 'private'"),
        (HEAD + "[[rule]]\npath = /a", "line 4: .*put text in quotes"),
        ('format = 1\nextends = "fastli"', "line 2: .*the nearest is 'fastly'"),
        ('format = 1\nextends = "site.toml"', "in a circle"),
        (HEAD + '[[rule]]\nlike = "fastly"', "line 4: one edge stands in for one vendor"),
        (HEAD + '[[rule]]\ncookie = "sid"\nbypass = true', "line 3: .*write eligible = false"),
        ("format = 1", "needs a line such as extends"),
        ("format = 2", "line 1: it has format 2, and this release reads 1"),
        ("", "needs the line format = 1"),
    ],
)
def test_a_wrong_file(load, text, message):
    with pytest.raises(InputError, match=message):
        load(text)


def test_the_command_lists_and_prints():
    listed = CliRunner().invoke(app, ["profiles"]).output
    assert all(name in listed for name in ["standard", *profile_names(), "+cors-s3-origin"])
    assert CliRunner().invoke(app, ["profiles", "fastly"]).output == profile_toml(load_profile("fastly"))
