"""Makes a program of several files small enough for a micro:bit. Its public classes and functions keep their names."""

import ast
import itertools
import string
from collections import Counter

import python_minifier

Constants = dict[str, int | str]


def shrink(sources: dict[str, str]) -> dict[str, str]:
    """Each file must come after those that it imports."""
    exported: dict[str, Constants] = {}
    trees = {}
    for name, source in sources.items():
        stripper = _Stripper(exported)
        trees[name] = stripper.visit(ast.parse(source))
        exported[name.removesuffix(".py")] = stripper.constants
    _shorten_attributes(list(trees.values()))
    return {
        name: python_minifier.minify(
            ast.unparse(ast.fix_missing_locations(tree)), remove_literal_statements=True, hoist_literals=False
        )
        + "\n"
        for name, tree in trees.items()
    }


class _Stripper(ast.NodeTransformer):
    """Drops type aliases, and writes each constant's value in place of its name, which also spares the heap."""

    def __init__(self, exported: dict[str, Constants]) -> None:
        self.constants: Constants = {}
        self._exported = exported

    def visit_ImportFrom(self, node: ast.ImportFrom) -> ast.AST | None:
        offered = self._exported.get(node.module or "", {})
        self.constants |= {alias.name: offered[alias.name] for alias in node.names if alias.name in offered}
        node.names = [alias for alias in node.names if alias.name not in offered]
        return node if node.names else None

    def visit_Assign(self, node: ast.Assign) -> ast.AST | None:
        target = node.targets[0]
        if isinstance(target, ast.Name) and node.col_offset == 0:
            if isinstance(node.value, ast.Subscript):
                return None
            if target.id.isupper() and isinstance(value := ast.literal_eval(node.value), int | str):
                self.constants[target.id] = value
                return None
        return self.generic_visit(node)

    def visit_arguments(self, node: ast.arguments) -> ast.AST:
        """The minifier renames only positional parameters. The program calls nothing by keyword."""
        node.posonlyargs, node.args = node.posonlyargs + node.args, []
        return self.generic_visit(node)

    def visit_Name(self, node: ast.Name) -> ast.AST:
        return ast.parse(repr(self.constants[node.id]), mode="eval").body if node.id in self.constants else node


def _shorten_attributes(trees: list[ast.Module]) -> None:
    """Renames fields and private methods, alike in every file. The most used get the shortest names."""
    nodes = [node for tree in trees for node in ast.walk(tree)]
    uses = [node for node in nodes if isinstance(node, ast.Attribute) and not _is_of_tuning(node)]
    members = [member for node in nodes if isinstance(node, ast.ClassDef) for member in node.body]
    methods = [member for member in members if isinstance(member, ast.FunctionDef)]
    own = {use.attr for use in uses if isinstance(use.ctx, ast.Store)} | {method.name for method in methods}
    own -= {method.name for method in methods if not method.name.startswith("_")}
    counts = Counter(use.attr for use in uses if use.attr in own)
    # Those of two letters begin with a capital, so that none is a keyword.
    spare = map("".join, itertools.product(["", *string.ascii_uppercase], string.ascii_letters))
    short = {name: next(spare) for name, _ in counts.most_common()}
    for use in uses:
        use.attr = short.get(use.attr, use.attr)
    for method in methods:
        method.name = short.get(method.name, method.name)


def _is_of_tuning(node: ast.Attribute) -> bool:
    """The names in tuning.py are the user's to read, so they stay."""
    return ast.unparse(node.value).endswith("tuning")
