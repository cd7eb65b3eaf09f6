"""The one list of works: those that a report can cite, and those that only the manual does."""

import tomllib
from pathlib import Path

from gstar_core.methods import sources

_INTRODUCTION = """# Bibliography

These are the works that the manual and a report's paragraph cite. gstar follows the working paper of MacKinnon, Nielsen
and Webb (2023) most closely, and that is the one to read first. It also draws on Lee and Steigerwald (2017), Nichols
and Schaffer (2007), Steigerwald (2018) and Wooldridge (2011). The other entries credit a method or a dataset to its
authors.
"""


def works() -> dict[str, str]:
    """Each work's full reference, by its short citation such as "Roth 2022"."""
    cited_by_reports = {
        each.citation: each.reference for each in vars(sources).values() if isinstance(each, sources.Source)
    }
    return tomllib.loads(Path(__file__).with_name("works.toml").read_text("utf-8")) | cited_by_reports


def page() -> str:
    entries = []
    for citation, reference in sorted(works().items()):
        authors, year = citation.rsplit(" ", 1)
        entries.append(f"**{authors} ({year})**<br>{reference}\n")
    return "\n".join([_INTRODUCTION, *entries])
