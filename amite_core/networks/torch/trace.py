"""Following the data through one real call of a torch module.

Values are kept per storage, so that views and in-place operations mean what they mean to torch.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves, tree_map_only

from ...errors import InputError, UnsupportedError
from ..lowering.constants import STORE_IT, Constant, check_size
from ..lowering.elementwise import Comparison, Value
from ..lowering.reading import Inputs
from ..lowering.signal import Signal
from .operators import COPIES, FACTORIES, OPERATORS, UNINITIALISED, VIEWS

_WIDE_FLOATS = {torch.float32: np.float32, torch.float64: np.float64}
# These reach a tensor's numbers without passing through an operator.
_ESCAPES = frozenset({"numpy", "tolist", "__array__", "__dlpack__", "__set__", "apply_", "map_", "map2_"})
_LEAVES_TORCH = "the data leaves torch here, as in a branch on its value; forward must apply the same operations to every input"


class Trace(TorchDispatchMode):
    def __init__(self, x: torch.Tensor, batch: int) -> None:
        super().__init__()
        self.modules: list[str] = []
        self.refusal: InputError | None = None
        # Holding the tensor stops its address from being reused. None marks numbers that cannot be used.
        self._storages: dict[int, tuple[torch.Tensor, Value | None]] = {}
        self._views: dict[int, dict[object, Any]] = {}
        self.inputs = Inputs([x.shape], batch)
        self._write(x, self.inputs.signals[0])

    @classmethod
    def _should_skip_dynamo(cls) -> bool:
        return False  # Skipping it means importing it, which takes seconds.

    def run(self, module: Callable[[torch.Tensor], Any], x: torch.Tensor) -> Any:
        try:
            with _Escapes(self), self:
                return module(x)
        finally:
            if self.refusal is not None:  # Even if forward caught it.
                raise self.refusal from None

    def read(self, tensor: torch.Tensor) -> Any:
        if tensor.is_complex() or tensor.is_neg():
            raise UnsupportedError("complex numbers are not supported")
        if _address(tensor) not in self._storages:
            plain = tensor.detach()
            return Constant((plain.double() if plain.is_floating_point() else plain).numpy().copy())
        owner, value = self._storages[_address(tensor)]
        views = self._views[_address(tensor)]
        if _layout(tensor) not in views:
            if value is None or tensor.dtype != owner.dtype:
                raise UnsupportedError(
                    "it uses a mask, uninitialised memory or reinterpreted bytes as numbers"
                )
            views[_layout(tensor)] = value.moved(lambda flat: flat[_positions(tensor)])
        return views[_layout(tensor)]

    def data_among(self, operands: Any) -> list[torch.Tensor]:
        """The tensors in a nest of operands that are no constants."""
        known = [
            each
            for each in tree_leaves(operands)
            if torch.is_tensor(each) and _address(each) in self._storages
        ]
        return [each for each in known if not isinstance(self._storages[_address(each)][1], Constant)]

    @contextmanager
    def naming(self, operation: str) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            error.args = (f"{operation} in {self.modules[-1] if self.modules else 'the module'}: {error}",)
            self.refusal = self.refusal or error
            raise

    def __torch_dispatch__(self, func: Any, types: Any, args: Sequence[Any] = (), kwargs: Any = None) -> Any:
        name = func.overloadpacket.__name__ if func.namespace == "aten" else str(func)
        with self.naming("item" if name == "_local_scalar_dense" else name):
            return self._follow(func, name, args, kwargs or {})

    def _follow(self, func: Any, name: str, args: Sequence[Any], kwargs: dict[str, Any]) -> Any:
        fresh = name == "lift_fresh" and _address(args[0]) not in self._storages
        if name in VIEWS or (func.is_view and not fresh):
            return func(*args, **kwargs)
        if torch.Tag.nondeterministic_seeded in func.tags:
            raise UnsupportedError(
                "it is random, as dropout in training is; only fixed functions are supported"
            )
        if func._schema.is_mutable:
            self._check_target(name, args)
            name = name.removesuffix("_")
        result = func(*args, **kwargs) if not func._schema.is_mutable else args[0]
        first, *others = tree_leaves(result) or [None]
        on_data = bool(self.data_among((args, kwargs)))
        if not isinstance(first, torch.Tensor):
            if on_data:
                raise UnsupportedError(_LEAVES_TORCH)
            return result
        if name in UNINITIALISED:
            value = None
        elif name in FACTORIES or not (on_data or first.is_floating_point() or func._schema.is_mutable):
            value = self.read(first)
        else:
            value = self._evaluate(func, name, args, kwargs, first)
        if func._schema.is_mutable:
            result = func(*args, **kwargs)
        self._write(first, value)
        for other in others:
            self._write(other, None)
        return result

    def _evaluate(
        self, func: Any, name: str, args: Sequence[Any], kwargs: dict[str, Any], result: torch.Tensor
    ) -> Any:
        if name == "_to_copy":
            return _converted(self.read(args[0]), args[0].dtype, result.dtype)
        if name in COPIES:
            if self.data_among(args[1:]):
                raise UnsupportedError("indices that depend on the data are not supported")
            order = func(torch.arange(args[0].numel()).reshape(args[0].shape), *args[1:], **kwargs).numpy()
            return self.read(args[0]).moved(lambda values: values.ravel()[order])
        if name not in OPERATORS:
            on_data = self.data_among(args)
            remedy = (
                "docs/networks.md lists those that are" if on_data else f"it acts on constants, so {STORE_IT}"
            )
            raise UnsupportedError(f"the operator {name} is not supported; {remedy}")
        values, options = tree_map_only(torch.Tensor, self.read, (tuple(args), kwargs))
        if any(isinstance(each, Comparison) for each in tree_leaves((values[name == "where" :], options))):
            raise UnsupportedError("a comparison is supported only as the condition of where")
        return OPERATORS[name](*values, **options)

    def _check_target(self, name: str, args: Sequence[Any]) -> None:
        if not name.endswith("_") or not isinstance(args[0], torch.Tensor):
            raise UnsupportedError(
                "writing into another tensor (out=) is not supported; use the returned one"
            )
        if _address(args[0]) not in self._storages:
            raise UnsupportedError(
                "it changes the module's stored tensors; a module with state is not supported"
            )
        if args[0].numel() != self._storages[_address(args[0])][0].numel():
            raise UnsupportedError("changing part of a tensor in place is not supported; build a new tensor")

    def _write(self, tensor: torch.Tensor, value: Any) -> None:
        if not tensor.numel():
            return
        flat = None
        if isinstance(value, Signal | Constant):
            positions = _positions(tensor)
            order = np.argsort(positions, axis=None, kind="stable")
            if value.shape != positions.shape or (positions.ravel()[order] != np.arange(order.size)).any():
                raise UnsupportedError("its result has a layout that cannot be followed")
            flat = value.moved(lambda values: values.ravel()[order])
        self._storages[_address(tensor)] = (tensor, flat)
        self._views[_address(tensor)] = {} if value is None else {_layout(tensor): value}


class _Escapes(TorchFunctionMode):
    def __init__(self, trace: Trace) -> None:
        super().__init__()
        self.trace = trace

    def __torch_function__(self, func: Any, types: Any, args: Sequence[Any] = (), kwargs: Any = None) -> Any:
        name = getattr(func, "__name__", "")
        # torch.tensor([x[0], x[1]]) copies numbers out without an operator too.
        listed = name in ("tensor", "as_tensor", "new_tensor", "asarray")
        if listed or name in _ESCAPES:
            suspects = [
                each
                for each in (*args, *(kwargs or {}).values())
                if not listed or isinstance(each, list | tuple)
            ]
            if self.trace.data_among(suspects):
                with self.trace.naming("assignment to .data" if name == "__set__" else name):
                    raise UnsupportedError(_LEAVES_TORCH)
        return func(*args, **(kwargs or {}))


def _converted(value: Any, source: torch.dtype, target: torch.dtype) -> Any:
    if source == target:
        return value
    if target not in _WIDE_FLOATS or isinstance(value, Comparison):
        raise UnsupportedError(
            f"a cast from {source} to {target} is not supported; keep the data in float32 or float64"
        )
    return value.cast(_WIDE_FLOATS[target]) if isinstance(value, Constant) else value


def _address(tensor: torch.Tensor) -> int:
    return tensor.untyped_storage().data_ptr()


def _layout(tensor: torch.Tensor) -> object:
    return tensor.dtype, tensor.storage_offset(), tensor.shape, tensor.stride()


def _positions(tensor: torch.Tensor) -> NDArray[np.intp]:
    """Where each element lies in the tensor's storage."""
    check_size(tensor.shape)
    offsets = (
        axis * stride
        for axis, stride in zip(np.indices(tensor.shape, sparse=True), tensor.stride(), strict=True)
    )
    return np.asarray(sum(offsets, tensor.storage_offset()))
