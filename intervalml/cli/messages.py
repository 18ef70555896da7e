"""The library's messages, in the command's words."""

import re


def with_flags(message: str) -> str:
    """A message of the library's, with its keywords spelt as the command's flags."""
    message = re.sub(r'\btext="(.*?)"', r"factor(\1)", message)
    message = re.sub(r'\blevel="(\w+)"', r"--level \1", message)
    message = re.sub(r"\b(cure|susceptible|threshold)=True", r"--\1", message)
    message = re.sub(r"\bis df=(\d+)", r"is --df \1", message)
    message = re.sub(r'(?<=[Uu]se )dist="(\w+)"', r"--dist \1", message)
    flags = "decimal|subset|missing|sheet|header|skip_footer|summary_rows|encoding|cv"
    message = re.sub(
        rf"Reported\([^()]*|(?<![(`])\b({flags})=",  # in a call, they stay keywords
        lambda match: f"--{match[1].replace('_', '-')} " if match[1] else match[0],
        message,
    )
    return re.sub(
        r"(--[a-z-]+) (?=[ .,]|$)", r"\1", re.sub(r"\bscale=(?![\w\"])", "--scale", message)
    )
