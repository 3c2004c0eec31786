"""A MkDocs hook that typesets formulas as MathML, which browsers draw without a script."""

import html
import logging
import re

from latex2mathml.converter import convert
from mkdocs.structure.pages import Page

log = logging.getLogger("mkdocs.hooks.formulas")

# What the arithmatex extension makes of $…$ and $$…$$.
FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def on_page_content(content: str, page: Page, **_: object) -> str:
    def typeset(match: re.Match[str]) -> str:
        tag, latex = match[1], html.unescape(match[2])
        latex = latex.replace("{aligned}", "{split}")  # the converter knows only this name for it
        mathml = convert(latex, display="block" if tag == "div" else "inline")
        # The converter passes on what it does not know as text.
        if unknown := re.search(r"\\[a-zA-Z]+|>&<", mathml):
            log.warning("%s: cannot typeset %s in %s", page.file.src_uri, unknown[0], latex)
        # Chromium crowds a name such as log against its argument, and sets a slash far apart.
        mathml = re.sub(r"<mi>[a-z]{2,}</mi>", r'<mrow class="function">\g<0></mrow>', mathml)
        mathml = mathml.replace("<mo>&#x0002F;</mo>", '<mo lspace="0" rspace="0">/</mo>')
        return f'<{tag} class="formula">{mathml}</{tag}>'

    return FORMULA.sub(typeset, content)
