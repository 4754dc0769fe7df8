"""What a site is: channels, units, streams, devices and records."""

from firedamp.site.channels import Channel
from firedamp.site.document import parse_document
from firedamp.site.errors import Problem, SiteError
from firedamp.site.model import SITE_ID_PATTERN, Device, Site, Stream
from firedamp.site.records import Record

__all__ = [
    "SITE_ID_PATTERN",
    "Channel",
    "Device",
    "Problem",
    "Record",
    "Site",
    "SiteError",
    "Stream",
    "parse_document",
]
