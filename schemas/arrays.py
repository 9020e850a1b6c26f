"""NumPy arrays as fields. They travel as packed bytes beside the JSON, never as JSON numbers."""

import math
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import GetCoreSchemaHandler
from pydantic_core import core_schema


@dataclass(frozen=True)
class _Packed:
    """The context is the message's binary part: a bytearray to write, a memoryview to read."""

    dtype: str

    def __get_pydantic_core_schema__(
        self, source: Any, handler: GetCoreSchemaHandler
    ) -> core_schema.CoreSchema:
        return core_schema.with_info_plain_validator_function(
            self._unpack,
            serialization=core_schema.plain_serializer_function_ser_schema(
                self._pack, info_arg=True, when_used="json"
            ),
        )

    def _pack(self, array: NDArray[Any], info: core_schema.SerializationInfo) -> dict[str, Any]:
        binary = info.context
        assert isinstance(binary, bytearray), "arrays are written by schemas.wire"
        place = {"shape": array.shape, "offset": len(binary)}
        binary += array.astype(self.dtype, copy=False).tobytes()
        return place

    def _unpack(self, value: Any, info: core_schema.ValidationInfo) -> NDArray[Any]:
        # One memory order everywhere, or a restored array could round differently.
        if isinstance(value, np.ndarray):
            return np.ascontiguousarray(value, self.dtype)
        try:
            shape = value["shape"]
            if min(shape) < 0 or info.context is None:
                raise ValueError
            flat = np.frombuffer(info.context, self.dtype, math.prod(shape), value["offset"])
            return flat.reshape(shape).copy()
        except (KeyError, OverflowError, TypeError, ValueError):
            raise ValueError("an array does not match the message's binary part") from None


class _Compact(_Packed):
    """Takes fewer bytes where that loses nothing. Only states use it, as only we read them.

    Even times are a start and a step. Rows of NaN are left out, and doubles that are singles are
    stored as such.
    """

    def _pack(self, array: NDArray[Any], info: core_schema.SerializationInfo) -> dict[str, Any]:
        if array.ndim == 1:
            steps = np.diff(array)
            if len(steps) and (steps == steps[0]).all():
                return {"shape": array.shape, "first": int(array[0]), "step": int(steps[0])}
            return super()._pack(array, info)
        rows = np.flatnonzero(~np.isnan(array).all(axis=1))
        with np.errstate(over="ignore"):
            exact = np.array_equal(array.astype("<f4"), array, equal_nan=True)
        place = _Packed("<f4" if exact else self.dtype)._pack(array[rows], info)
        return place | {"single": exact, "rows": rows.tolist(), "of": len(array)}

    def _unpack(self, value: Any, info: core_schema.ValidationInfo) -> NDArray[Any]:
        try:
            if isinstance(value, dict) and "step" in value:
                return value["first"] + value["step"] * np.arange(*value["shape"], dtype=self.dtype)
            if isinstance(value, dict) and "rows" in value:
                kept = _Packed("<f4" if value["single"] else self.dtype)._unpack(value, info)
                array = np.full((value["of"], kept.shape[1]), np.nan)
                array[value["rows"]] = kept
                return array
        except (LookupError, OverflowError, TypeError):
            raise ValueError("an array does not match the message's binary part") from None
        return super()._unpack(value, info)


Floats = Annotated[NDArray[np.float64], _Packed("<f8")]
Singles = Annotated[NDArray[np.float32], _Packed("<f4")]
Integers = Annotated[NDArray[np.int64], _Packed("<i8")]
CompactRows = Annotated[NDArray[np.float64], _Compact("<f8")]
CompactTimes = Annotated[NDArray[np.int64], _Compact("<i8")]
