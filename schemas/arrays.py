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


Floats = Annotated[NDArray[np.float64], _Packed("<f8")]
Singles = Annotated[NDArray[np.float32], _Packed("<f4")]
Integers = Annotated[NDArray[np.int64], _Packed("<i8")]
