"""The `profiles` command."""

from typing import Annotated

import typer

from freshcdn.core.errors import InputError

_STANDARD = "The edge's own careful behaviour, and the default"


def profiles(
    name: Annotated[
        str | None, typer.Argument(help="A profile, or a file, to print in full as a file to edit.")
    ] = None,
) -> None:
    """List the CDNs that the edge can stand in for, or print one's profile.

    To add your site's rules, give `freshcdn edge --like` a TOML file such as this:

    \b
        format = 1
        extends = "cloudflare"
        rule = [{ path = "/blog/*", ttl = 600 }]
    """
    from freshcdn._proxy.profiles.loading import additions, bundled_profiles, load_profile
    from freshcdn._proxy.profiles.printing import profile_toml

    if name == "standard":
        raise InputError("standard has no file. Change it with the settings of `freshcdn edge`")
    if name is not None:
        print(profile_toml(load_profile(name)), end="")
        return
    for each, summary, *_ in [("standard", _STANDARD), *bundled_profiles()]:
        print(f"{each}\n    {summary}")
    for vendor, names in additions().items():
        print(f"\nA {vendor} name may end in what else is forwarded:", *names, sep="\n    +")
    print(
        "\nUse one with `freshcdn edge --like NAME`. `freshcdn profiles NAME` prints its rules."
        "\nEach follows its vendor's documents as of a date, and was not compared with the real service."
    )
