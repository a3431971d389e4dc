"""Every small wrong change that can be made to a module, one at a time."""

import ast
import copy
from dataclasses import dataclass
from pathlib import Path

OTHER_OPERATOR = {
    ast.Add: ast.Sub,
    ast.Sub: ast.Add,
    ast.Mult: ast.Div,
    ast.Div: ast.Mult,
    ast.FloorDiv: ast.Mult,
    ast.Pow: ast.Mult,
    ast.BitAnd: ast.BitOr,
    ast.BitOr: ast.BitAnd,
    ast.And: ast.Or,
    ast.Or: ast.And,
}
#: An order is reversed, and its boundary moved.
OTHER_COMPARISONS = {
    ast.Lt: (ast.GtE, ast.LtE),
    ast.LtE: (ast.Gt, ast.Lt),
    ast.Gt: (ast.LtE, ast.GtE),
    ast.GtE: (ast.Lt, ast.Gt),
    ast.Eq: (ast.NotEq,),
    ast.NotEq: (ast.Eq,),
    ast.Is: (ast.IsNot,),
    ast.IsNot: (ast.Is,),
    ast.In: (ast.NotIn,),
    ast.NotIn: (ast.In,),
}
_OPPOSITES = [("min", "max"), ("minimum", "maximum"), ("argmin", "argmax"), ("any", "all")]
OTHER_FUNCTION = dict(_OPPOSITES) | {second: first for first, second in _OPPOSITES}
#: Fields of a node that hold types and declarations, not behaviour
NO_BEHAVIOUR = {"annotation", "returns", "decorator_list", "bases"}


@dataclass(frozen=True)
class Mutant:
    path: Path
    line: int
    before: str
    after: str
    #: Which of the module's changes it is
    number: int

    def __str__(self):
        return f"{self.path}:{self.line}: {self.before[:80]}  ->  {self.after[:80]}"

    def code(self):
        """The module's code, with the change made."""
        tree = ast.parse(self.path.read_text())
        node, replacement = list(_changes(tree))[self.number]

        class Replace(ast.NodeTransformer):
            def visit(self, visited):
                return replacement if visited is node else self.generic_visit(visited)

        return compile(ast.fix_missing_locations(Replace().visit(tree)), str(self.path), "exec")


def mutants_of(path):
    changes = _changes(ast.parse(path.read_text()))
    return [
        Mutant(path, node.lineno, ast.unparse(node), ast.unparse(replacement), number)
        for number, (node, replacement) in enumerate(changes)
    ]


def _changes(node):
    """Pairs of a node at or under this one, and what could stand in its place."""
    for replacement in _replacements(node):
        yield node, replacement
    for name, value in ast.iter_fields(node):
        children = value if isinstance(value, list) else [value]
        for child in children:
            if isinstance(child, ast.AST) and name not in NO_BEHAVIOUR:
                yield from _changes(child)


def _with(node, **fields):
    changed = copy.copy(node)
    vars(changed).update(fields)
    return changed


def _replacements(node):
    match node:
        case ast.BinOp() | ast.BoolOp() | ast.AugAssign() if type(node.op) in OTHER_OPERATOR:
            yield _with(node, op=OTHER_OPERATOR[type(node.op)]())
        case ast.Compare(ops=[first, *rest]):
            for other in OTHER_COMPARISONS[type(first)]:
                yield _with(node, ops=[other(), *rest])
        case ast.UnaryOp(op=ast.USub() | ast.Not() | ast.Invert()):
            yield node.operand
        case ast.IfExp():
            yield _with(node, body=node.orelse, orelse=node.body)
        case ast.Constant(value=bool()):
            yield ast.Constant(not node.value)
        case ast.Constant(value=int()):
            # One more shifts an index. It would hardly change a size, so that is doubled.
            yield ast.Constant(node.value + 1 if node.value < 10 else 2 * node.value)
        case ast.Constant(value=float()):
            yield ast.Constant(2 * node.value or 1.0)
        case ast.Attribute() if node.attr in OTHER_FUNCTION:
            yield _with(node, attr=OTHER_FUNCTION[node.attr])
        case ast.Name() if node.id in OTHER_FUNCTION:
            yield _with(node, id=OTHER_FUNCTION[node.id])
        case ast.Assign(targets=[ast.Subscript()]) | ast.Expr(value=ast.Call()) | ast.Raise():
            yield ast.Pass()
