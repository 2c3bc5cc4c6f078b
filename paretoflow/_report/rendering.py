"""Fills the templates. They escape every value, so users' text stays text."""

import jinja2

from paretoflow._errors import counted

_LONG_WORD = 12  # letters; a longer one may be broken, so that its table fits the page

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("paretoflow._report"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.filters["counted"] = counted
_TEMPLATES.tests["with_long_word"] = lambda cell: any(
    len(word) > _LONG_WORD for word in str(cell).split()
)
_TEMPLATES.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}


def rendered(template: str, **values: object) -> str:
    return _TEMPLATES.get_template(template).render(values)
