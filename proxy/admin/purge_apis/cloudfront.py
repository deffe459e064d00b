"""CloudFront's CreateInvalidation and GetInvalidation."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime
from secrets import token_hex
from xml.etree import ElementTree
from xml.sax.saxutils import escape

from aiohttp import web
from aiohttp.typedefs import Handler

from freshcdn._proxy.admin.purge_apis.api import ApiError, PurgeApi
from freshcdn._proxy.admin.purging import Purger, Receipt, by_prefix, by_url
from freshcdn._proxy.profiles.engine.vendor import VendorProfile
from freshcdn._proxy.store.keys import Purge
from freshcdn.core.errors import InputError

_PATH = "/2020-05-31/distribution/{distribution}/invalidation"
_NAMESPACE = "http://cloudfront.amazonaws.com/doc/2020-05-31/"
_ACCESS_KEY = re.compile(r"AWS4-HMAC-SHA256 +Credential=(\S+?)/\d{8}/")
_LONGEST_PATH = 4000
_REMEMBERED = 10_000
_CODES = {400: "InvalidArgument", 403: "AccessDenied", 413: "BatchTooLarge"}


@dataclass
class _Invalidation:
    id: str
    created: str
    reference: str
    paths: list[str]
    receipt: Receipt

    def answer(self, status: int, done: bool) -> web.Response:
        paths = "".join(f"<Path>{escape(path)}</Path>" for path in self.paths)
        return _xml(
            "Invalidation",
            f"<Id>{self.id}</Id><Status>{'Completed' if done else 'InProgress'}</Status>"
            f"<CreateTime>{self.created}</CreateTime><InvalidationBatch>"
            f"<Paths><Quantity>{len(self.paths)}</Quantity><Items>{paths}</Items></Paths>"
            f"<CallerReference>{escape(self.reference)}</CallerReference></InvalidationBatch>",
            status,
        )


class CloudFront(PurgeApi):
    denied_status = 403

    def __init__(self, profile: VendorProfile, token: str | None, purger: Purger) -> None:
        super().__init__(profile, token, purger)
        self._made: dict[tuple[str, str], _Invalidation] = {}
        """By distribution and CallerReference, oldest first."""

    def routes(self) -> list[tuple[str, str, Handler]]:
        return [("POST", _PATH, self._create), ("GET", _PATH + "/{id}", self._get)]

    def credential(self, request: web.Request) -> str:
        """The access key's id. The signature is not checked."""
        found = _ACCESS_KEY.match(request.headers.get("Authorization", ""))
        return found[1] if found else ""

    def explain(self, error: ApiError) -> web.Response:
        code = "TooManyInvalidationsInProgress" if error.retry_after else error.code or _CODES[error.status]
        fault = f"<Type>Sender</Type><Code>{code}</Code><Message>{escape(error.message)}</Message>"
        return _xml(
            "ErrorResponse", f"<Error>{fault}</Error><RequestId>{token_hex(16)}</RequestId>", error.status
        )

    async def _create(self, request: web.Request) -> web.Response:
        reference, paths = _batch(await request.read())
        name = request.match_info["distribution"], reference
        if made := self._made.get(name):
            if sorted(made.paths) != sorted(paths):
                why = "this CallerReference was used with other paths"
                raise ApiError(409, why, "InvalidationBatchAlreadyExists")
            response = made.answer(201, made.receipt.done)
        else:
            made = await self._invalidate(name, paths)
            response = made.answer(201, done=False)
        response.headers["Location"] = (
            f"{request.scheme}://{request.host}{request.rel_url.raw_path}/{made.id}"
        )
        return response

    async def _invalidate(self, name: tuple[str, str], paths: list[str]) -> _Invalidation:
        if len(paths) > self._limits.items_in_a_call:
            raise ApiError(413, f"a batch has at most {self._limits.items_in_a_call} paths")
        purges = [self._purge_of(path) for path in paths]
        wildcards = sum(path[0] == "/" and path[-1] == "*" for path in paths)
        self._spend(len(paths) - wildcards, wildcards, status=400)
        created = datetime.now(UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")
        made = self._made[name] = _Invalidation(
            f"I{token_hex(7).upper()}", created, name[1], paths, Receipt()
        )
        if len(self._made) > _REMEMBERED:
            del self._made[next(iter(self._made))]
        made.receipt = await self._purger.purge(purges)
        return made

    def _purge_of(self, path: str) -> Purge:
        """A * that is not last stands for itself."""
        if not path.startswith(("/", "#")) or len(path) > _LONGEST_PATH:
            raise InputError(
                f"a path starts with /, or a tag with #, and has at most {_LONGEST_PATH} characters"
            )
        if path[0] == "#":
            if not self._profile.document.tags.field:
                raise InputError(
                    "tags need a CacheTagConfig: set tags.field in a file that extends the profile"
                )
            return self._by_tag(path[1:])
        if path[-1] == "*":
            return by_prefix(path[:-1])
        return by_url(path, profile=self._profile)

    async def _get(self, request: web.Request) -> web.Response:
        for (distribution, _), made in reversed(self._made.items()):
            if (distribution, made.id) == (request.match_info["distribution"], request.match_info["id"]):
                return made.answer(200, made.receipt.done)
        raise ApiError(404, "this distribution has no such invalidation", "NoSuchInvalidation")


def _batch(body: bytes) -> tuple[str, list[str]]:
    """Its CallerReference and paths."""
    if not body.strip():
        raise ApiError(400, "the body must be an InvalidationBatch", "MissingBody")
    try:
        document = body.decode()
        if "<!DOCTYPE" in document:  # which could declare entities
            raise InputError("the body may have no DOCTYPE")
        batch = ElementTree.fromstring(document)
    except (ElementTree.ParseError, UnicodeError) as error:
        raise InputError(f"the body is not XML in UTF-8: {error}") from None
    reference = batch.findtext("{*}CallerReference")
    quantity = batch.findtext("{*}Paths/{*}Quantity", "").strip()
    paths = [(path.text or "").strip() for path in batch.findall("{*}Paths/{*}Items/{*}Path")]
    if not reference or not quantity:
        raise InputError("an InvalidationBatch needs a CallerReference, and Paths with a Quantity")
    if quantity != str(len(paths)):
        raise ApiError(400, f"Quantity is not the number of paths, {len(paths)}", "InconsistentQuantities")
    if not paths:
        raise InputError("a batch needs at least one path")
    return reference, paths


def _xml(root: str, content: str, status: int) -> web.Response:
    document = f'<?xml version="1.0"?>\n<{root} xmlns="{_NAMESPACE}">{content}</{root}>'
    return web.Response(text=document, status=status, content_type="text/xml")
