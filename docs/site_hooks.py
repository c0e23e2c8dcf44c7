"""What MkDocs adds to docs/: the README, the API's pages, and the files that pages link to.

The pages are written to be read in the repository, so their links are to its files.
"""

import posixpath
import re
import shutil
from pathlib import Path

from mkdocs.plugins import event_priority
from mkdocs.structure.files import File

ROOT = Path(__file__).parent.parent
DOCS = ROOT / "docs"
ROOT_PAGES = {"README.md": "index.md", "CONTRIBUTING.md": "CONTRIBUTING.md"}
LINK = re.compile(r'(?<=\]\()(?!https?:|#)[^)#\s]+|(?<=<img src=")[^"]+')
LANGUAGES = {".py": "python", ".toml": "toml", ".cff": "yaml", ".yml": "yaml", ".yaml": "yaml"}
DOCSTRING_ONLY = "options: {members: false, show_root_heading: false, show_root_toc_entry: false}"


def read(path):
    return (ROOT / path).read_text("utf-8")


def written_pages():
    """Return the place of each written page in the repository, by its place in the site."""
    pages = {page.name: f"docs/{page.name}" for page in DOCS.glob("*.md")}
    return pages | {page: source for source, page in ROOT_PAGES.items()}


def resolve(source, link):
    return posixpath.normpath(posixpath.join(posixpath.dirname(source), link))


def in_site(path):
    if path.startswith("docs/"):
        return path.removeprefix("docs/")
    package = path.removeprefix("ems_gym/").removesuffix("/__init__.py").replace("/", ".")
    if f"ems_gym.{package}" in public_names():
        return f"api/ems_gym.{package}.md"  # which opens with the package's docstring
    return ROOT_PAGES.get(path, f"files/{path.lstrip('.')}.md")


def linked_files():
    targets = {resolve(s, link) for s in written_pages().values() for link in LINK.findall(read(s))}
    return sorted(path for path in targets if in_site(path).startswith("files/"))


def public_names():
    """Return the names that api.md lists, by module."""
    sections = re.findall(r"^## `([\w.]+)`\n(.*?)(?=^## |\Z)", read("docs/api.md"), re.M | re.S)
    return {module: re.findall(r"^\| `(\w+)`", text, re.M) for module, text in sections}


def section(nav, title):
    return next(entry[title] for entry in nav if isinstance(entry, dict) and title in entry)


@event_priority(100)  # before mkdocstrings, which drops a folder that does not exist yet
def on_config(config):
    # mkdocstrings reads the source without importing it, and so needs it nested as it is installed.
    package = ROOT / "build" / "site-source" / "ems_gym"
    shutil.rmtree(package, ignore_errors=True)
    for folder in ("ems_gym", "agents", "baselines", "benchmarks"):
        target = package if folder == "ems_gym" else package / folder
        shutil.copytree(ROOT / folder, target, ignore=shutil.ignore_patterns("__pycache__"))
    reference = section(config.nav, "Reference")
    section(reference, "Python interface").extend(
        {module.removeprefix("ems_gym."): f"api/{module}.md"} for module in public_names()
    )
    section(reference, "Files").extend({path: in_site(path)} for path in linked_files())


def on_files(files, config):
    pages = {page: read(source) for source, page in ROOT_PAGES.items()}
    for module, names in public_names().items():
        members = "".join(f"::: {module}.{name}\n\n" for name in names)
        opening = f"# `{module}`\n\n::: {module}\n    {DOCSTRING_ONLY}\n\n"
        pages[f"api/{module}.md"] = opening + members
    for path in linked_files():
        language = LANGUAGES.get(Path(path).suffix, "text")
        pages[in_site(path)] = f"# `{path}`\n\n````{language}\n{read(path)}````\n"
    for page, content in pages.items():
        files.append(File.generated(config, page, content=content))


def on_page_markdown(markdown, page, config, files):
    source = written_pages().get(page.file.src_uri)
    if source is None:
        return markdown
    markdown = re.sub(r"\A<!--.*-->\n", "", markdown)  # which would hide the page's title
    markdown = LINK.sub(lambda link: in_site(resolve(source, link[0])), markdown)
    if source == "docs/api.md":
        head, *parts = re.split(r"^## `([\w.]+)`$", markdown, flags=re.M)
        markdown = head + "".join(
            f"## [`{module}`](api/{module}.md)"
            + re.sub(r"^\| `(\w+)`", rf"| [`\1`][{module}.\1]", text, flags=re.M)
            for module, text in zip(parts[::2], parts[1::2], strict=True)
        )
    return markdown
