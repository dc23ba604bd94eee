"""The HTML templates. They escape all text that they are given."""

from typing import Any

import jinja2

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader(__package__),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)


def render(template: str, **content: Any) -> str:
    """Fill in a file of the folder ``templates``."""
    return _TEMPLATES.get_template(template).render(**content)
