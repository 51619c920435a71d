"""Our two steps in numba's compiler: `self` becomes a record, and an exception leaves its line behind."""

import builtins
import inspect
import sys
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numba
import numpy as np
from llvmlite import ir as llvm_ir
from numba.core import compiler, ir, ir_utils, lowering, typed_passes, types, untyped_passes
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.errors import TypingError
from numba.extending import intrinsic, is_jitted

from .machine_code import WATCH
from .mistakes import mistake
from .numpy_parity import copy_into, copy_into_floats, copy_into_slice, fitted, is_plain_copy, would_truncate
from .state import is_state, missing_attribute, truncation

NEEDS_PYTHON = "needs Python, which the audio thread never enters"
_TO_DEBUG = "remove it, or set `controller.compile: false` in a simulation"
_KNOWN_TO_NUMBA = {"numpy", "numba", "scipy", *sys.stdlib_module_names}
_RANKS = (types.Boolean, types.Integer, types.Float, types.Complex)
# With no wrappers there is no way into Python. The engine calls by numba's own convention.
OPTIONS = {
    "boundscheck": True,
    "error_model": "numpy",
    "forceinline": True,
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
}


class NeedsWiderType(Exception):
    """`self.power = 0` in `setup`, and a fraction later: Python would not round that."""

    def __init__(self, name: str, number_type: type) -> None:
        self.name, self.number_type = name, number_type


@dataclass
class Compilation:
    """Of one class, with the methods and functions that it calls."""

    kind: type
    file: str
    attributes: dict[str, Any]
    methods: set[Any] = field(default_factory=set)
    callees: dict[Any, set[Any]] = field(default_factory=dict)
    _dispatchers: dict[Any, Any] = field(default_factory=dict)

    def jitted(self, function: Any) -> Any:
        if function not in self._dispatchers:
            self._dispatchers[function] = numba.njit(function, pipeline_class=_Compiler, **OPTIONS)
        return self._dispatchers[function]

    def reaches(self, caller: Any, function: Any) -> bool:
        return caller is function or any(
            self.reaches(next, function) for next in self.callees.get(caller, ())
        )


compilation: ContextVar[Compilation] = ContextVar("compilation")


@intrinsic
def _plain_array(_context: Any, nested: Any) -> Any:
    """Much of NumPy is not there for an array in a record."""
    return types.Array(nested.dtype, nested.ndim, "C")(nested), lambda _c, _b, _s, values: values[0]


def _rank(kind: Any) -> int:
    """Of a number or an array's elements."""
    element = getattr(kind, "dtype", kind)
    return next((index for index, rank in enumerate(_RANKS) if isinstance(element, rank)), 0)


@cache
def _assigner(name: str, is_in_place: bool) -> Any:
    @intrinsic
    def assign(_context: Any, record: Any, value: Any) -> Any:
        if not isinstance(record, types.Record) or name not in record.fields:
            raise TypingError(missing_attribute(name))
        old, value = record.typeof(name), types.unliteral(value)
        is_array = isinstance(old, types.Array)
        if not is_array and not isinstance(value, _RANKS):
            raise TypingError(f"`self.{name}` is one number, and cannot become {value}; see to `setup`")
        if _rank(value) > _rank(old):
            raise NeedsWiderType(name, (bool, int, float, complex)[_rank(value)])

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            if not is_array:
                setter = context.get_setattr(name, types.none(record, old))
                setter(builder, (values[0], context.cast(builder, values[1], value, old)))
            elif not is_in_place:
                target = context.get_getattr(record, name)(context, builder, record, values[0], name)
                array = types.Array(old.dtype, old.ndim, "C")
                copy = copy_into_floats if is_plain_copy(array, types.slice2_type, value) else copy_into
                context.compile_internal(builder, copy, types.none(array, value), (target, values[1]))
            return context.get_dummy_value()

        return types.none(record, value), generate

    return assign


def _is(expression: Any, operation: str) -> bool:
    return isinstance(expression, ir.Expr) and expression.op == operation


class _Rewriter:
    def __init__(self, function: Any, function_ir: Any) -> None:
        self._function, self._ir, self._whole = function, function_ir, compilation.get()
        self._body: list[Any] = []

    def run(self) -> None:
        for block in self._ir.blocks.values():
            self._scope, self._body = block.scope, []
            for statement in block.body:
                self._loc = statement.loc
                self._body.append(self._rewritten(statement))
            block.body = self._body
        self._ir._definitions = ir_utils.build_definitions(self._ir.blocks)

    def _refuse(self, reason: str) -> Exception:
        return mistake(self._loc.filename, self._loc.line, reason)

    def _variable(self, value: Any) -> Any:
        variable = self._scope.redefine("$ancd", self._loc)
        self._body.append(ir.Assign(value, variable, self._loc))
        return variable

    def _call(self, function: Any, *arguments: Any) -> Any:
        return ir.Expr.call(self._variable(ir.Global("ancd", function, self._loc)), arguments, (), self._loc)

    def _definition(self, variable: Any) -> Any:
        return ir_utils.guard(ir_utils.get_definition, self._ir, variable)

    def _is_self(self, variable: Any) -> bool:
        source = self._definition(variable)
        return self._function in self._whole.methods and isinstance(source, ir.Arg) and source.index == 0

    def _member(self, expression: Any) -> Any:
        """What the class has under the name in `self.name`."""
        if _is(expression, "getattr") and self._is_self(expression.value):
            return inspect.getattr_static(self._whole.kind, expression.attr, None)
        return None

    def _callee(self, function: Any, *, is_method: bool = False) -> Any:
        """One that the user has jitted is compiled again, to get the same checks."""
        function = function.py_func if is_jitted(function) else function
        if self._whole.reaches(function, self._function):
            raise self._refuse(f"`{function.__name__}` comes to call itself; write a loop in its place")
        self._whole.callees.setdefault(self._function, set()).add(function)
        if is_method:
            self._whole.methods.add(function)
        return self._whole.jitted(function)

    def _rewritten(self, statement: Any) -> Any:
        if isinstance(statement, ir.SetAttr):
            if not is_state(first := self._whole.attributes.get(statement.attr, np.float64())):
                raise self._refuse(
                    f"`self.{statement.attr}` starts as {first!r:.40}, and so cannot change; "
                    "start it as a number or an array"
                )
            source = self._definition(statement.value)
            changed: Any = self._definition(source.lhs) if _is(source, "inplace_binop") else None
            is_in_place = _is(changed, "getattr") and changed.attr == statement.attr
            call = self._call(_assigner(statement.attr, is_in_place), statement.target, statement.value)
            return ir.Assign(call, self._scope.redefine("$ancd", self._loc), self._loc)
        if isinstance(statement, ir.Assign):
            return ir.Assign(self._value(statement.value), statement.target, self._loc)
        return statement

    def _value(self, value: Any) -> Any:
        if isinstance(value, ir.Global | ir.FreeVar):
            return self._global(value)
        if _is(value, "getattr") and self._is_self(value.value):
            return self._attribute(value)
        if (
            _is(value, "getattr")
            and (module := self._module(value.value))
            and not hasattr(module, value.attr)
        ):
            raise self._refuse(f"{module.__name__} has no `{value.attr}`")
        if _is(value, "inplace_binop"):
            right = self._fitted(value.lhs, value.rhs)
            return ir.Expr.inplace_binop(value.fn, value.immutable_fn, value.lhs, right, self._loc)
        if _is(value, "call"):
            source = self._definition(value.func)
            if inspect.isfunction(self._member(source)):
                return ir.Expr.call(value.func, [source.value, *value.args], value.kws, self._loc)
            if _is(source, "getattr") and self._module(source.value) is np:
                function = getattr(np, source.attr)
                if isinstance(function, np.ufunc) and len(value.args) == function.nin + 1:
                    *inputs, out = value.args
                    arguments = [*(self._fitted(out, each) for each in inputs), out]
                    return ir.Expr.call(value.func, arguments, value.kws, self._loc)
        return value

    def _fitted(self, target: Any, value: Any) -> Any:
        return self._variable(self._call(fitted, target, value))

    def _module(self, variable: Any) -> Any:
        source = self._definition(variable)
        return source.value if isinstance(source, ir.Global) and inspect.ismodule(source.value) else None

    def _global(self, value: Any) -> Any:
        thing = value.value
        if thing is ir.UNDEFINED:
            raise self._refuse(f"NameError: name '{value.name}' is not defined")
        if any(thing is getattr(builtins, name) for name in ("print", "breakpoint", "input", "open")):
            raise self._refuse(f"`{value.name}` {NEEDS_PYTHON}; {_TO_DEBUG}")
        is_users = inspect.isfunction(thing) and str(thing.__module__).split(".")[0] not in _KNOWN_TO_NUMBA
        return (
            ir.Global(value.name, self._callee(thing), self._loc) if is_users or is_jitted(thing) else value
        )

    def _attribute(self, expression: Any) -> Any:
        name, member = expression.attr, self._member(expression)
        if name in self._whole.attributes:
            value = self._whole.attributes[name]
            if is_state(value):
                return self._call(_plain_array, self._variable(expression)) if value.ndim else expression
            if value is None or isinstance(value, str | tuple):
                return ir.Global(name, value, self._loc)
            raise self._refuse(f"`self.{name}` is a {type(value).__name__}; use numbers and NumPy arrays")
        if isinstance(member, property):
            return self._call(self._callee(member.fget, is_method=True), expression.value)
        if isinstance(member, staticmethod):
            return ir.Global(name, self._callee(member.__func__), self._loc)
        if inspect.isfunction(member):
            return ir.Global(name, self._callee(member, is_method=True), self._loc)
        raise self._refuse(missing_attribute(name))


@register_pass(mutates_CFG=False, analysis_only=False)
class _RewriteSelf(FunctionPass):
    _name = "ancd_rewrite_self"

    def __init__(self) -> None:
        FunctionPass.__init__(self)

    def run_pass(self, state: Any) -> bool:
        _Rewriter(state.func_id.func, state.func_ir).run()
        state.typingctx.refresh()  # to see the intrinsics that were just made
        return True


class _LowerWithLines(lowering.Lower):
    def lower_inst(self, statement: Any) -> None:
        """Only the ways out by an exception note the line, so it costs nothing otherwise."""
        self._refuse_truncation(statement)
        first, known = self.builder.block, len(self.function.blocks)
        super().lower_inst(statement)
        if isinstance(statement, ir.Return) or statement.loc.filename != compilation.get().file:
            return
        for block in (first, *self.function.blocks[known:]):
            if isinstance(block.terminator, llvm_ir.Ret):
                self._note_line(block, statement.loc.line)

    def lower_setitem(self, target: Any, index: Any, value: Any, signature: Any) -> Any:
        kinds = [self.typeof(variable.name) for variable in (target, index, value)]
        if not is_plain_copy(*kinds):
            return super().lower_setitem(target, index, value, signature)
        values = [self.loadvar(variable.name) for variable in (target, index, value)]
        return self.context.compile_internal(self.builder, copy_into_slice, types.none(*kinds), values)

    def _refuse_truncation(self, statement: Any) -> None:
        if isinstance(statement, ir.SetItem | ir.StaticSetItem):
            target = self.typeof(statement.target.name)
            if would_truncate(target, self.typeof(statement.value.name)):
                raise TypingError(truncation(target.dtype), loc=statement.loc)

    def _note_line(self, block: Any, line: int) -> None:
        word = llvm_ir.IntType(64)
        if WATCH not in self.module.globals:
            watch = llvm_ir.GlobalVariable(self.module, llvm_ir.ArrayType(word, 4), WATCH)
            watch.linkage, watch.initializer = "common", watch.value_type(None)
        builder = llvm_ir.IRBuilder(block)
        builder.position_before(block.terminator)
        slot = builder.bitcast(self.module.globals[WATCH], word.as_pointer())
        inner = builder.load(slot)
        builder.store(builder.select(builder.icmp_signed("==", inner, word(0)), word(line), inner), slot)


@register_pass(mutates_CFG=True, analysis_only=False)
class _LoweringWithLines(typed_passes.NativeLowering):
    _name = "ancd_lowering_with_lines"
    lowering_class = _LowerWithLines


class _Compiler(compiler.CompilerBase):
    def define_pipelines(self) -> list[Any]:
        manager = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        manager.add_pass_after(_RewriteSelf, untyped_passes.InlineClosureLikes)
        manager.passes = [
            (_LoweringWithLines if step is typed_passes.NativeLowering else step, words)
            for step, words in manager.passes
        ]
        manager.finalize()
        return [manager]
