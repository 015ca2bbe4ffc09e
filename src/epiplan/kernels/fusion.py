"""Writes a loop of element-by-element operations in LLVM's language.

The text holds no size, address or number, so equal loops of different models share their machine code. Operations are
neither reordered nor contracted, so every processor rounds them alike.
"""

from typing import NamedTuple

_WIDEST = 8  # entries in one round of a loop

_ARITHMETIC = {"add": "fadd", "subtract": "fsub", "multiply": "fmul", "divide": "fdiv", "negative": "fneg"}
_COMPARISONS = {"less": "olt", "less_equal": "ole", "equal": "oeq", "not_equal": "une"}
_LOGIC = {"logical_and": "and", "logical_or": "or", "logical_not": "xor"}
_INTRINSICS = {"absolute": "fabs", "floor": "floor", "sqrt": "sqrt"}
# From C's library, by their number of operands.
C_FUNCTIONS = {"exp": 1, "expm1": 1, "log": 1, "log1p": 1, "sin": 1, "cos": 1, "pow": 2, "fmod": 2}

ELEMENTWISE = frozenset({"copy", "where", *_ARITHMETIC, *_COMPARISONS, *_LOGIC, *_INTRINSICS, *C_FUNCTIONS})

DECLARATIONS = "\n".join(
    [f"declare double @{name}({', '.join(['double'] * count)})" for name, count in C_FUNCTIONS.items()]
    + [
        f"declare <{width} x double> @llvm.{name}.v{width}f64(<{width} x double>)"
        for name in _INTRINSICS.values()
        for width in (1, 2, 4, 8)
    ]
)


class Loop(NamedTuple):
    """A loop's form. Values are numbered: first those that it loads, and then those that it computes."""

    width: int
    are_uniform: tuple[bool, ...]  # for each that it loads: whether one entry stands for all
    operations: tuple[tuple[str, tuple[int, ...]], ...]
    stored: tuple[int, ...]


def width_for(size: int) -> int:
    """How many entries a loop takes at a time. Its last round overlaps the one before, so it needs at least so many."""
    return min(_WIDEST, 1 << (size.bit_length() - 1))


def text_of(loop: Loop, name: str) -> str:
    """The routine that runs a loop. Its instruction has the size, and then the places that it loads and stores."""
    body = _Body(loop.width)
    firsts = f"<{loop.width} x i32> zeroinitializer"
    places = len(loop.are_uniform) + len(loop.stored)
    setup = [f"%place{i} = call ptr @place(ptr %instruction, ptr %slots, i64 {2 + 2 * i})" for i in range(places)]
    for i, is_uniform in enumerate(loop.are_uniform):
        if is_uniform:
            setup += [
                f"%one{i} = load <1 x double>, ptr %place{i}, align 8",
                f"%all{i} = shufflevector <1 x double> %one{i}, <1 x double> poison, {firsts}",
            ]
        body.values.append((f"%all{i}", False) if is_uniform else body.load(i))
    for operation, operands in loop.operations:
        body.values.append(body.compute(operation, operands))
    for i, value in enumerate(loop.stored, start=len(loop.are_uniform)):
        body.store(i, value)
    return _FRAME.format(
        name=name, width=loop.width, setup="\n".join(setup), body="\n".join(body.lines), length=2 + 2 * places
    )


_FRAME = """
define ptr @{name}(ptr %instruction, ptr %slots) nounwind {{
entry:
%size = call i64 @word(ptr %instruction, i64 1)
%last = sub i64 %size, {width}
{setup}
br label %round
round:
%i = phi i64 [0, %entry], [%next, %round]
{body}
%on = add i64 %i, {width}
%next = call i64 @llvm.smin.i64(i64 %on, i64 %last)
%is_done = icmp eq i64 %i, %last
br i1 %is_done, label %end, label %round
end:
%following = getelementptr i64, ptr %instruction, i64 {length}
ret ptr %following
}}
"""

_Value = tuple[str, bool]  # a register, and whether it holds truths rather than doubles


class _Body:
    """The lines of one round."""

    def __init__(self, width: int) -> None:
        self.width = width
        self.doubles = f"<{width} x double>"
        self.truths = f"<{width} x i1>"
        self.lines: list[str] = []
        self.values: list[_Value] = []

    def load(self, place: int) -> _Value:
        return self._line(f"load {self.doubles}, ptr {self._entries(place)}, align 8"), False

    def store(self, place: int, value: int) -> None:
        number = self._number(value)
        self.lines.append(f"store {self.doubles} {number}, ptr {self._entries(place)}, align 8")

    def compute(self, operation: str, operands: tuple[int, ...]) -> _Value:
        doubles, truths = self.doubles, self.truths
        if operation == "copy":
            return self.values[operands[0]]
        if operation == "where":
            condition = self._truth(operands[0])
            a, b = map(self._number, operands[1:])
            return self._line(f"select {truths} {condition}, {doubles} {a}, {doubles} {b}"), False
        if operation in _LOGIC:
            a, b, *_ = *map(self._truth, operands), "splat (i1 true)"
            return self._line(f"{_LOGIC[operation]} {truths} {a}, {b}"), True
        numbers = list(map(self._number, operands))
        if operation in _COMPARISONS:
            return self._line(f"fcmp {_COMPARISONS[operation]} {doubles} {', '.join(numbers)}"), True
        if operation in _ARITHMETIC:
            return self._line(f"{_ARITHMETIC[operation]} {doubles} {', '.join(numbers)}"), False
        if operation in _INTRINSICS:
            function = f"@llvm.{_INTRINSICS[operation]}.v{self.width}f64"
            return self._line(f"call {doubles} {function}({doubles} {numbers[0]})"), False
        return self._entry_by_entry(operation, numbers), False

    def _entry_by_entry(self, function: str, numbers: list[str]) -> str:
        """Calls a function of C's on each entry."""
        result = "poison"
        for i in range(self.width):
            entries = (f"double {self._line(f'extractelement {self.doubles} {x}, i32 {i}')}" for x in numbers)
            entry = self._line(f"call double @{function}({', '.join(entries)})")
            result = self._line(f"insertelement {self.doubles} {result}, double {entry}, i32 {i}")
        return result

    def _number(self, value: int) -> str:
        register, is_truth = self.values[value]
        if not is_truth:
            return register
        doubles = self.doubles
        return self._line(f"select {self.truths} {register}, {doubles} splat (double 1.0), {doubles} zeroinitializer")

    def _truth(self, value: int) -> str:
        register, is_truth = self.values[value]
        return register if is_truth else self._line(f"fcmp une {self.doubles} {register}, zeroinitializer")

    def _entries(self, place: int) -> str:
        return self._line(f"getelementptr double, ptr %place{place}, i64 %i")

    def _line(self, expression: str) -> str:
        register = f"%v{len(self.lines)}"
        self.lines.append(f"{register} = {expression}")
        return register
