"""MkDocs hooks: the README as the first page, and a search that works from disk."""

import json
import re
from pathlib import Path

from mkdocs.structure.files import File

ROOT = Path(__file__).parents[1]
OUTSIDE = re.compile(r"\]\(\.\./([^)#]+)")  # a link from a page to a file of the repository


def on_files(files, config):
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    readme = re.sub(r"\]\((?!https?:|#)", "](../", readme).replace("](../docs/", "](")
    files.append(File.generated(config, "index.md", content=readme))
    linked = {name for page in files.documentation_pages() for name in OUTSIDE.findall(page.content_string)}
    for name in linked - {"README.md"}:
        if (ROOT / name).is_file():  # any other is reported as a broken link
            files.append(File.generated(config, name, abs_src_path=str(ROOT / name)))
    files.append(File.generated(config, config.extra["polyfills"][0], content=_worker_shim(files)))


def on_page_markdown(markdown, **_):
    return OUTSIDE.sub(r"](\1", markdown.replace("](../README.md", "](index.md"))


def _worker_shim(files):
    """A page on disk may not start a worker from a file, but may start one from text."""
    (worker,) = [each for each in files if re.search(r"workers/search\..*\.js$", each.src_uri)]
    return f"""if (location.protocol === "file:") {{
  const source = URL.createObjectURL(new Blob([{json.dumps(worker.content_string)}]));
  window.Worker = class extends Worker {{ constructor() {{ super(source); }} }};
}}"""
