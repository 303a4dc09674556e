"""Fails on an import that points up the layers, or that closes a cycle among files or folders.

A name is followed through re-exports to the file that defines it. Imports between a file and its
own parent module are free.
"""

import graphlib
import re
import sys
from collections.abc import Iterator
from pathlib import Path

# From the bottom up. A crate that has no list only has to be free of cycles.
LAYERS = {
    "src": ["base", "math", "model", "stage", "sqrt", "signal", "filters", "noise", "wrappers", "registry", "auto"],
    "io/src": [],
    "blocks/src": [],
    "python/src": [],
    "flowgraphs/src": ["base", "options", "ready", "graph", "report", "commands"],
}
# What the manifest of each crate must not name.
ABOVE = {
    ".": "recede-|futuresdr",
    "io": "recede-blocks|recede-flowgraphs|futuresdr",
    "blocks": "recede-flowgraphs",
    "python": "recede-blocks|recede-flowgraphs|futuresdr",
}

Name = tuple[str, ...]


def expand(tree: str) -> Iterator[Name]:
    """The paths of a `use` tree."""
    tree = re.sub(r"\s+as\s+\w+|\s", "", tree)
    while group := re.search(r"([\w:]*)\{([^{}]*)\}", tree):
        paths = ",".join(group[1] + item for item in group[2].split(",") if item)
        tree = tree[: group.start()] + paths + tree[group.end() :]
    return (tuple(path.removesuffix("::self").split("::")) for path in tree.split(",") if path)


def read(root: Path) -> dict[Name, list[Name]]:
    """The paths that each module names, outside its comments and its tests."""
    modules = {}
    for file in root.rglob("*.rs"):
        code = re.sub(r"//.*|pub\(in [\w:]+\)", "", file.read_text().split("#[cfg(test)]\nmod ")[0])
        uses = r"\buse ([^;]+);"
        trees = re.findall(uses, code) + re.findall(r"\b(?:crate|super)(?:::\w+)+", re.sub(uses, "", code))
        name = tuple(part for part in file.relative_to(root).with_suffix("").parts if part not in ("mod", "lib"))
        modules[name] = [path for tree in trees for path in expand(tree)]
    return modules


def home(modules: dict[Name, list[Name]], module: Name, path: Name) -> Name:
    """The module that defines what a path names, or `module` itself if that is in another crate."""
    if path[0] not in ("crate", "super") and (*module, path[0]) not in modules:
        return module
    for word in path:
        if word in ("crate", "super"):
            module = module[:-1] if word == "super" else ()
        elif (*module, word) in modules:
            module = (*module, word)
        else:
            is_folder = any(other and other[:-1] == module for other in modules)
            imported = next((other for other in modules[module] if is_folder and other[-1] == word), None)
            module = home(modules, module, imported) if imported else module
            if module[-1:] != (word,):
                break
    return module


def faults(root: str, layers: list[str]) -> Iterator[str]:
    modules = read(Path(root))
    siblings: dict[str, set[str]] = {}
    for user, paths in modules.items():
        for used in {home(modules, user, path) for path in paths}:
            fork = next((at for at, (a, b) in enumerate(zip(user, used, strict=False)) if a != b), None)
            if fork is None:
                continue
            siblings.setdefault("/".join(user[: fork + 1]), set()).add("/".join(used[: fork + 1]))
            if layers and layers.index(user[0]) < layers.index(used[0]):
                yield f"{root}/{'/'.join(user)} imports {'/'.join(used)}, which is above it"
    try:
        graphlib.TopologicalSorter(siblings).prepare()
    except graphlib.CycleError as error:
        yield f"{root} has a cycle: {' imports '.join(reversed(error.args[1]))}"


def main() -> None:
    found = [fault for root, layers in LAYERS.items() for fault in faults(root, layers)]
    for crate, above in ABOVE.items():
        dependencies = Path(crate, "Cargo.toml").read_text().split("[dependencies]")[1].split("\n[")[0]
        found += [f"{crate} depends on {name}" for name in re.findall(f"^({above})", dependencies, re.MULTILINE)]
    sys.exit("\n".join(found) or None)


if __name__ == "__main__":
    main()
