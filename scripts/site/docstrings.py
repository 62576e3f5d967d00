"""Two habits of our docstrings, put into the form that the site's parser knows."""

import re
from typing import Any

import griffe


class OurHabits(griffe.Extension):
    """Several names may share one entry, and an example needs no heading."""

    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        if obj.docstring is None:
            return
        # The parser would take what follows a plain space for a type.
        shared = r"(?m)^    \w+(, \w+)+:"
        text = re.sub(shared, lambda names: names[0].replace(", ", ",\u00a0"), obj.docstring.value)
        obj.docstring.value = re.sub(r"(?m)^>>> .*(\n.+)*", r"```pycon\n\g<0>\n```", text)
