"""A Griffe extension that keeps private constructors, those of results, out of the reference."""

import griffe


class HidePrivateConstructors(griffe.Extension):
    def on_class(self, *, cls: griffe.Class, **_: object) -> None:
        if cls.docstring and "Args:" not in cls.docstring.value:
            cls.set_member("__init__", griffe.Function("__init__"))
