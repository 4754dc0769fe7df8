"""Serves the dashboard. Its files hold no data, so they need no key."""

from importlib.resources import files
from pathlib import Path
from typing import Literal

from fastapi import APIRouter, Request, Response
from fastapi.staticfiles import StaticFiles

router = APIRouter(include_in_schema=False)

_OWN = StaticFiles(directory=Path(__file__).with_name("static"))
_FONTS = StaticFiles(directory=str(files("font_source_sans_pro") / "files"))


async def _serve(folder: StaticFiles, name: str, request: Request) -> Response:
    response = await folder.get_response(name, request.scope)
    # The browser may keep a file but must ask first, so that modules of two releases never meet.
    response.headers["Cache-Control"] = "no-cache"
    return response


@router.get("/")
async def page(request: Request) -> Response:
    return await _serve(_OWN, "index.html", request)


@router.get("/static/fonts/{weight}.otf")
async def font(weight: Literal["regular", "semibold"], request: Request) -> Response:
    return await _serve(_FONTS, f"SourceSansPro-{weight.title()}.otf", request)


@router.get("/static/{name:path}")
async def asset(name: str, request: Request) -> Response:
    return await _serve(_OWN, name, request)
