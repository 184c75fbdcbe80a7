"""Render the HTML templates in `templates/`, with every value escaped."""

from functools import cache
from typing import Any


def render(template: str, **values: Any) -> str:
    """Fill in the template that has this file name with `values`, and return the HTML."""
    return _environment().get_template(template).render(values)


@cache
def _environment() -> Any:
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["thousands"] = "{:,}".format
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment
