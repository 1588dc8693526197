"""Rewrites the command's flags in a message as the keywords that Python has for them."""

import re

_SWITCHES = "append|replace|complete|durability|lowest|no-header|pad-rows|rival|skip-bad-rows"
_WITH_VALUES = (
    "ahead|back|by|decimal|delimiter|encoding|end|having|header-line|index|input-format|last|limit|min-history|null|"
    "overlap|per-offset|per|retain|select|shard-rows|sheet|sort|start|ties|time-format|time-unit|time|token|tz|where"
)
# What follows a flag is its value, rather than the rest of the sentence, if it looks like one of these.
_VALUE = r"""(?:dmy|mdy|point|comma|all|_row)\b|%[^\s,;]+|'[^']*'|"[^"]*"|-?\d[\w.]*\b|[^\s,;]+(?:,[^\s,;]+)+"""
# Text in double quotes is the user's own. It is matched first, and so left alone.
_FLAG = re.compile(
    rf""""(?:[^"\\]|\\.)*"|(?<![\w-])--(?:(?P<switch>{_SWITCHES})|(?P<name>{_WITH_VALUES}))(?![\w-])"""
    rf"(?(name)(?: (?P<value>{_VALUE})|(?P<colon>:))?)"
)


def _keyword(found: re.Match[str]) -> str:
    flag, value = found["switch"] or found["name"], found["value"]
    if flag is None:
        return found[0]
    keyword = flag.replace("-", "_")
    if found["switch"]:
        return f"{keyword}=True"
    if found["colon"]:
        return f"{keyword}:"
    if value is None:
        return f"{keyword}="
    return f"{keyword}={value}" if value[0] in "'\"" or keyword == "header_line" else f'{keyword}="{value}"'


def in_keywords(message: str) -> str:
    # Any later lines show a mistake in the user's own expression.
    first, newline, rest = message.partition("\n")
    return _FLAG.sub(_keyword, first) + newline + rest
