"""From the setting `like` to a vendor's profile, and to the settings that follow from it."""

from typing import TYPE_CHECKING

from freshcdn._proxy.settings import STANDARD, EdgeSettings
from freshcdn.core.errors import InputError

if TYPE_CHECKING:
    from freshcdn._proxy.profiles.engine.vendor import VendorProfile

_OF_THE_STANDARD = (
    *("rules", "override", "stale_while_revalidate", "store_set_cookie", "harmless_cookies"),
    *("ignore_parameters", "fold_accept_encoding", "ignore_reloads", "heuristic_fraction", "heuristic_limit"),
    "stale_if_unreachable",
)
"""A vendor's profile decides these things for itself."""


def with_profile(settings: EdgeSettings) -> tuple[EdgeSettings, "VendorProfile | None"]:
    """None stands for the standard edge. The settings that it gives may be given to it again."""
    if settings.like == STANDARD:
        return settings, None
    from freshcdn._proxy.profiles.loading import load_profile

    profile = load_profile(settings.like, tls=settings.tls_cert is not None)
    for name in _OF_THE_STANDARD:
        if getattr(settings, name) != EdgeSettings.model_fields[name].default:
            raise InputError(
                f"{name} has no effect with --like, where the profile decides: "
                "extend the profile in a file of your own, as `freshcdn profiles --help` shows"
            )
    implied = {
        name: value for name, value in profile.settings.items() if name not in settings.model_fields_set
    }
    # The profile has the last word on the Host that the origin sees, so it must be told the client's.
    return settings.model_copy(update=implied | {"keep_host": True}), profile


def caveat(profile: "VendorProfile") -> str:
    return (
        f"It follows {profile.vendor}'s documented defaults as of {profile.date}, "
        "and was not compared with the real service."
    )
