"""What a program may use on the micro:bit V2, whose MicroPython is built with little more than the core features."""

import ast
import builtins

MODULES = {"array", "microbit", "micropython"}
BUILTINS = {"KeyboardInterrupt", "LookupError", "OSError", "ValueError", "bytearray", "bytes", "int", "list", "str"}
BUILTINS |= {"abs", "divmod", "enumerate", "len", "map", "max", "min", "open", "range", "reversed", "sum"}
BUILTINS |= {"sorted", "zip"}
METHODS = {"append", "join", "pop", "rfind", "rstrip", "setdefault", "split", "upper"}
METHODS |= {"init", "kbd_intr", "read", "show", "was_pressed", "write"}
SYNTAX = (ast.JoinedStr, ast.NamedExpr, ast.Match, ast.AnnAssign, ast.AsyncFunctionDef, ast.Div, ast.Set, ast.SetComp)


def unproven(sources):
    """Whatever these files use beyond the lists above and their own definitions. Floats and keywords count too."""
    nodes = [node for source in sources.values() for node in ast.walk(ast.parse(source))]
    defined = {getattr(node, "name", None) for node in nodes} | {name.removesuffix(".py") for name in sources}
    defined |= {ast.unparse(node).rpartition(".")[2] for node in nodes if type(getattr(node, "ctx", 0)) is ast.Store}
    found = set()
    for node in nodes:
        match node:
            case ast.Import(names=names):
                found |= {alias.name for alias in names if f"{alias.name}.py" not in sources} - MODULES
            case ast.ImportFrom(module=module) if f"{module}.py" not in sources:
                found |= {module} - MODULES
            case ast.Name(id=name) if hasattr(builtins, name):
                found |= {name} - BUILTINS
            case ast.Attribute(attr=name):
                found |= {name} - defined - METHODS
            case (
                ast.Constant(value=float())
                | ast.keyword()
                | ast.Slice(step=ast.expr())
                | ast.Subscript(slice=ast.Slice(), ctx=ast.Store())
            ):
                found.add(ast.unparse(node))
            case ast.List(elts=items) | ast.Tuple(elts=items) if any(isinstance(item, ast.Starred) for item in items):
                found.add(ast.unparse(node))
            case _ if isinstance(node, SYNTAX):
                found.add(type(node).__name__)
    return found
