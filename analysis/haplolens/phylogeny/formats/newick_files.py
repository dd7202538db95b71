"""Trees in Newick format."""

import re
from collections import Counter
from pathlib import Path

import newick
import numpy as np

from haplolens.core.errors import InputError, listing
from haplolens.core.files.text import line_blocks
from haplolens.phylogeny.model import Tree

DEEPEST = 1000  # levels; the parser recurses, and its time grows with their square
_REMEDY = "Give one tree whose leaves are the clones, such as (normal,(A,B)tumour);"


def newick_text(tree: Tree) -> str:
    texts = [""] * len(tree)
    for node in reversed(range(len(tree))):
        name = tree.names[node]
        if not re.fullmatch(r"[\w.+-]+", name) or "_" in name:  # a bare underscore stands for a blank
            name = "'" + name.replace("'", "''") + "'"
        inner = f"({','.join(texts[child] for child in tree.children[node])})" if tree.children[node] else ""
        texts[node] = inner + name + (f":{tree.length[node]:g}" if node else "")
    return texts[0] + ";\n"


def read_newick(path: Path) -> Tree:
    """Forks without a name of their own (none, or a support value) are named `root`, `node1`, `node2`..."""
    text = b"".join(line_blocks(path)).decode().strip()
    brackets = np.frombuffer(text.encode(), np.uint8)
    if np.cumsum((brackets == ord("(")).astype(int) - (brackets == ord(")"))).max(initial=0) > DEEPEST:
        raise InputError(f"the tree is nested deeper than the limit of {DEEPEST:,}", file=path, remedy=_REMEDY)
    try:
        if not text.startswith(("(", "[")):
            raise ValueError("it does not start with a bracket")
        trees = newick.loads(text, strip_comments=True)
        nodes, parents = trees[:1], [-1]
        for index, node in enumerate(nodes):
            nodes.extend(node.descendants)
            parents.extend([index] * len(node.descendants))
        lengths = [node.length for node in nodes]
    except (ValueError, IndexError, AssertionError, RecursionError) as error:
        raise InputError(f"this is not a Newick tree ({error})", file=path, line=1, remedy=_REMEDY) from None
    if len(trees) != 1:
        raise InputError(f"the file holds {len(trees)} trees", file=path, remedy=_REMEDY)
    names = [node.unquoted_name or "" for node in nodes]
    leaves = Counter(name for name, node in zip(names, nodes, strict=True) if node.is_leaf)
    if "" in leaves or max(leaves.values()) > 1:
        twice = listing(name for name, count in leaves.items() if count > 1)
        problem = "a leaf has no name" if "" in leaves else f"two leaves are named {twice}"
        raise InputError(problem, file=path, remedy=_REMEDY)
    uses = Counter(names)
    unique_names = [name if node.is_leaf or uses[name] == 1 else "" for name, node in zip(names, nodes, strict=True)]
    return Tree.named(unique_names, np.array(parents), np.array(lengths, float))
