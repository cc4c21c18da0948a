"""A Numba compiler that stops where its arithmetic would silently leave Python's.

These differences can hide in a rare branch. A comparison with the Python looks for all others.
"""

import math
import operator
from typing import Any

from numba import types
from numba.core import cgutils, errors, ir, ir_utils, lowering
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.extending import register_jitable

from aoi_gym.compiler.jit import pipeline_with


class UnlikePythonError(ArithmeticError):
    """Its arguments are the reason, the file and the line."""


_TOO_LARGE = "makes a whole number that does not fit in 64 bits: use floats, or keep it smaller"
_FRACTION = "raises a whole number to a negative power: write the base as a float, as in 2.0"
_NO_NUMBER = "computes something that is no finite, real number"
_CHECKED_BY_LLVM = {
    operator.add: "sadd_with_overflow",
    operator.sub: "ssub_with_overflow",
    operator.mul: "smul_with_overflow",
}
_MAKE_WHOLE = (int, round, math.floor, math.ceil, math.trunc)
_LARGEST_WHOLE = 2.0**63


@register_jitable  # type: ignore[untyped-decorator]
def _power_as_float(base: Any, exponent: Any) -> Any:
    return (base * 1.0) ** exponent


@register_pass(mutates_CFG=False, analysis_only=False)
class _NegativePowersAreFractions(FunctionPass):  # type: ignore[misc]
    """`2 ** -k` is textbook backoff, and Numba makes it 0."""

    _name = "aoi_gym_negative_powers"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        for block in state.func_ir.blocks.values():
            for expression in block.find_exprs("binop"):
                exponent = ir_utils.guard(ir_utils.get_definition, state.func_ir, expression.rhs)
                if expression.fn is operator.pow and _has_minus_sign(exponent):
                    expression.fn = _power_as_float
        return True


def _has_minus_sign(value: Any) -> bool:
    if isinstance(value, ir.Const):
        return isinstance(value.value, int) and value.value < 0
    return isinstance(value, ir.Expr) and value.op == "unary" and value.fn is operator.neg


class _StrictLower(lowering.Lower):  # type: ignore[misc]
    def lower_inst(self, instruction: Any) -> None:
        try:
            super().lower_inst(instruction)
        except NotImplementedError as error:  # which would not say where
            raise errors.UnsupportedError(str(error), loc=self.loc) from None

    def lower_binop(self, result_type: Any, expression: Any, operation: Any) -> Any:
        result = super().lower_binop(result_type, expression, operation)
        operands = [expression.lhs, expression.rhs]
        if expression.op == "inplace_binop":
            operation = expression.immutable_fn
        if self.fndesc.calltypes[expression].return_type == types.int64:
            self._check_whole(operation, *(self._as(types.int64, each) for each in operands))
        elif operation in (operator.pow, _power_as_float):
            self._check_finite(result, result_type, operands)
        return result

    def lower_call(self, result_type: Any, expression: Any) -> Any:
        result = super().lower_call(result_type, expression)
        function = getattr(self.typeof(expression.func.name), "typing_key", None)
        if function in _MAKE_WHOLE and len(expression.args) == 1:
            if isinstance(self.typeof(expression.args[0].name), types.Float):
                self._check_fits(self._as(types.float64, expression.args[0]))
        elif getattr(function, "__module__", None) == "math":
            self._check_finite(result, result_type, expression.args)
        return result

    def _check_whole(self, operation: Any, left: Any, right: Any) -> None:
        builder = self.builder
        if operation in _CHECKED_BY_LLVM:
            pair = getattr(builder, _CHECKED_BY_LLVM[operation])(left, right)
            self._stop_if(builder.extract_value(pair, 1), _TOO_LARGE)
        elif operation is operator.pow:
            self._stop_if(builder.icmp_signed("<", right, right.type(0)), _FRACTION)
            base = self.context.cast(builder, left, types.int64, types.float64)
            power = self.context.get_function(operation, types.float64(types.float64, types.int64))
            self._check_fits(power(builder, (base, right)))
        elif operation in (operator.lshift, operator.rshift):
            self._stop_if(builder.icmp_unsigned(">", right, right.type(63)), _TOO_LARGE)
            if operation is operator.lshift:
                undone = builder.ashr(builder.shl(left, right), right)
                self._stop_if(builder.icmp_signed("!=", undone, left), _TOO_LARGE)

    def _check_fits(self, value: Any) -> None:
        self._stop_if(self.builder.not_(self._is_within(value, _LARGEST_WHOLE)), _TOO_LARGE)

    def _check_finite(self, result: Any, result_type: Any, operands: list[Any]) -> None:
        """Python raises an error where C gives an infinity or a NaN for finite arguments."""
        if result_type != types.float64:
            return
        went_wrong = self.builder.not_(self._is_within(result, math.inf))
        for operand in operands:
            if isinstance(self.typeof(operand.name), types.Float):
                is_finite = self._is_within(self._as(types.float64, operand), math.inf)
                went_wrong = self.builder.and_(went_wrong, is_finite)
        self._stop_if(went_wrong, _NO_NUMBER)

    def _is_within(self, value: Any, limit: float) -> Any:
        is_below = self.builder.fcmp_ordered("<", value, value.type(limit))
        is_above = self.builder.fcmp_ordered(">", value, value.type(-limit))
        return self.builder.and_(is_below, is_above)

    def _as(self, kind: Any, variable: Any) -> Any:
        value, own_kind = self.loadvar(variable.name), self.typeof(variable.name)
        return self.context.cast(self.builder, value, own_kind, kind)

    def _stop_if(self, condition: Any, reason: str) -> None:
        with cgutils.if_unlikely(self.builder, condition):
            arguments = (reason, self.loc.filename, self.loc.line)
            self.call_conv.return_user_exc(self.builder, UnlikePythonError, arguments)


STRICT = pipeline_with(_StrictLower, _NegativePowersAreFractions)
