"""The code in the README, the docs and the docstrings runs, and prints what it says."""

import inspect
import re

import matplotlib.pyplot as plt
import pytest

import corrdiff
import corrdiff.plot
from manual import check_docstring, check_page
from refresh_manual import FRAMEWORKS_PAGE, PAGES, ROOT

pytestmark = pytest.mark.once
NAMES = {
    **{name: getattr(corrdiff, name) for name in corrdiff.__all__},
    **{f"plot.{name}": getattr(corrdiff.plot, name) for name in corrdiff.plot.__all__},
}
PUBLIC = NAMES | {name: f for name, f in inspect.getmembers(corrdiff.Diffusion, inspect.isfunction) if name[0] != "_"}
OF_FRAMEWORKS = ["jax.loglik", "pymc.loglik", "pymc.Race"]  # tests/frameworks runs these, and their page


@pytest.fixture(autouse=True)
def _scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    yield
    plt.close("all")


@pytest.mark.parametrize("name", PUBLIC)
def test_docstring_examples(name):
    check_docstring(PUBLIC[name], name)


@pytest.mark.parametrize("page", [page for page in PAGES if page != FRAMEWORKS_PAGE], ids=lambda page: page.name)
def test_pages(page):
    check_page(page)


def test_the_reference_has_every_public_name():
    text = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    assert sorted(re.findall(r"\.\. auto(?:class|function):: corrdiff\.([\w.]+)", text)) == sorted(
        [*NAMES, *OF_FRAMEWORKS]
    )


def test_the_readme_lists_every_page():
    text = (ROOT / "README.md").read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"](docs/{page.name})" not in text] == ["index.md"]


@pytest.mark.parametrize("name", PUBLIC)
def test_signatures_read_at_a_glance(name):
    assert len(str(inspect.signature(PUBLIC[name]))) < 250
