"""Documents as a reader gets them."""

from html.parser import HTMLParser

from markdown_it import MarkdownIt

from gstar_core.formats import encode

DOCUMENTS = ("text", "markdown", "latex", "html")


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.attributes, self.texts = [], [], {}
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.attributes += attrs

    def handle_data(self, data):
        if self.tags and data.strip():
            self.texts.setdefault(self.tags[-1], []).append(data)


def written(result, format, table=None):
    return encode(result, format, table).decode()


def rendered(markdown):
    return Page(MarkdownIt("commonmark").enable(["table", "strikethrough"]).render(markdown))
