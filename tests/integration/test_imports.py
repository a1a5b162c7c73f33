"""The overview of the manual names all that is public."""

import inspect
import re

import liouv


def test_the_overview_lists_every_public_name(request):
    text = (request.config.rootpath / "docs" / "api.md").read_text()
    subpackages = [getattr(liouv, name) for name in liouv.__all__]
    packages = [liouv, *filter(inspect.ismodule, subpackages)]
    names = [name for package in packages for name in package.__all__]
    assert [name for name in names if not re.search(rf"`(liouv\.)?{name}`", text)] == []
