"""Runs the examples of a page of the manual."""

import re
import shlex
from pathlib import Path


def console_examples(page):
    """Each `derive` command of a page, as its arguments and the lines shown below it.

    On the way it runs the page's Python blocks, and saves each block that starts with `# file: NAME` in the current
    folder. So a command must be run before the next one is asked for.
    """
    names = {}
    for language, block in re.findall(r"^```(\w*)\n(.*?)^```", page.read_text("utf-8"), re.MULTILINE | re.DOTALL):
        if saved := re.match(r"(?:#|//|%) file: (\S+)\n", block):
            Path(saved[1]).write_text(block[saved.end() :] if language == "csv" else block, "utf-8")
        elif language == "python":
            exec(compile(block, page.name, "exec"), names)
        elif language == "console":
            for example in re.split(r"^\$ ", block.replace("\\\n", ""), flags=re.MULTILINE)[1:]:
                command, *shown = example.splitlines()
                program, *arguments = shlex.split(command, comments=True)
                if program == "derive":
                    yield arguments, shown
