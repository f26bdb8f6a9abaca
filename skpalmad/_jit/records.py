"""Named tuples that reach a kernel as one pointer, to a word for each member.

Numba would pass each member of each record to each helper, and an array as seven words.
"""

from collections.abc import Iterator
from typing import Any
from zlib import crc32

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import (
    NativeValue,
    lower_getattr_generic,
    models,
    register_model,
    typeof_impl,
    unbox,
)

_WORD = ir.IntType(64)


class _Data(types.CPointer):
    """A contiguous array seen as a bare pointer."""

    def __init__(self, dtype: types.Type) -> None:
        super().__init__(dtype)
        self.name = f"data({dtype})"


class _Record(types.Type):
    """A record within a record lies there whole."""

    def __init__(self, name: str, members: dict[str, types.Type]) -> None:
        self.members, self.offsets, self.words = members, {}, 0
        for field, member in members.items():
            self.offsets[field] = self.words
            self.words += member.words if isinstance(member, _Record) else 1
        super().__init__(f"{name}{crc32(str(members).encode()):08x}")


register_model(_Data)(models.PointerModel)


@register_model(_Record)
class _RecordModel(models.PrimitiveModel):
    def __init__(self, manager: Any, record: _Record) -> None:
        super().__init__(manager, record, _WORD.as_pointer())


@infer_getattr
class _Members(AttributeTemplate):
    key = _Record

    def generic_resolve(self, record: _Record, field: str) -> Any:  # type: ignore[override, unused-ignore]
        return record.members.get(field)


@lower_getattr_generic(_Record)
def _read(context: Any, builder: Any, record: _Record, words: Any, field: str) -> Any:
    member, word = record.members[field], builder.gep(words, [_WORD(record.offsets[field])])
    if isinstance(member, _Record):
        return word
    value = builder.load(builder.bitcast(word, context.get_value_type(member).as_pointer()))
    # Safe because Numba never inlines a kernel into the wrapper that fills its records.
    value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return value


def _leaves(record: _Record, source: Any, c: Any) -> Iterator[tuple[types.Type, Any]]:
    for index, member in enumerate(record.members.values()):
        item = c.pyapi.tuple_getitem(source, index)
        yield from _leaves(member, item, c) if isinstance(member, _Record) else [(member, item)]


@unbox(_Record)
def _fill(record: _Record, source: Any, c: Any) -> NativeValue:
    """Nothing here can fail, since the call was dispatched on these very types."""
    builder, words = c.builder, cgutils.alloca_once(c.builder, _WORD, size=record.words)
    array = c.context.make_array(types.float64[::1])(c.context, builder)
    target = builder.bitcast(array._getpointer(), c.pyapi.voidptr)
    for offset, (member, item) in enumerate(_leaves(record, source, c)):
        if isinstance(member, _Data):
            c.pyapi.numba_array_adaptor(item, target)
            value = array.data
        else:
            value = c.unbox(member, item).value
        word = builder.gep(words, [_WORD(offset)])
        builder.store(value, builder.bitcast(word, value.type.as_pointer()))
    return NativeValue(words)


def _member_type(member: Any) -> types.Type:
    if not isinstance(member, np.ndarray):
        return numba.typeof(member)
    if member.ndim != 1 or not member.flags.c_contiguous:
        raise TypeError("Kernels take contiguous one-dimensional arrays.")
    return _Data(numba.from_dtype(member.dtype))


def pass_by_pointer(record: Any) -> None:
    @typeof_impl.register(record)
    def _(value: Any, _: Any) -> _Record:
        members = zip(record._fields, map(_member_type, value), strict=True)
        return _Record(record.__name__, dict(members))
