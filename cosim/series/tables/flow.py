"""Keys as a scenario writes them, for advice that can be pasted."""

import json
import re


def flow(value: object) -> str:
    """YAML on one line. Text is quoted unless it is read back as the same text."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{flow(key)}: {flow(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(flow, value)) + "]"
    plain = r"(?:[A-Za-z/]|\.\.?/)[\w/.+-]*|\d+(?:s|min|h|d)|\d{4}-\d\d-\d\d|[1-9]\d{0,8}"
    if isinstance(value, str) and re.fullmatch(plain, value) and value.lower() not in ("true", "false", "null"):
        return value
    return json.dumps(value, ensure_ascii=False)
