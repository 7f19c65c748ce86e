"""Opens an ONNX file within the size limit, with any weights that it keeps in files beside it."""

from collections.abc import Iterator
from pathlib import Path

import onnx
from google.protobuf.message import DecodeError  # type: ignore[import-untyped]

from .loaded import ModelError

MAX_BYTES = 200_000_000


def open_onnx(path: Path) -> onnx.ModelProto:
    """The model, with all its weights inside it."""
    try:
        if not path.is_file():
            raise ModelError(f"There is no model file at {path}. Set scenario.path to an ONNX file.")
        _require_within_limit(size := path.stat().st_size, path)
        model = onnx.ModelProto()
        model.ParseFromString(path.read_bytes())
        if not (model.graph.node and model.graph.output and model.opset_import):
            raise DecodeError
        external = [tensor for tensor in _tensors(model) if tensor.data_location == onnx.TensorProto.EXTERNAL]
        extents = [_extent(tensor, path) for tensor in external]
        _require_within_limit(size + sum(length for _, _, length in extents), path)
        for tensor, (file, offset, length) in zip(external, extents, strict=True):
            with file.open("rb") as stream:
                stream.seek(offset)
                tensor.raw_data = stream.read(length)
            tensor.data_location = onnx.TensorProto.DEFAULT
            del tensor.external_data[:]
    except DecodeError as error:
        raise ModelError(
            f"{path} is damaged, or is not an ONNX model. Export it again, with torch.onnx.export or skl2onnx for "
            "example. Pickles and torch checkpoints are never loaded."
        ) from error
    except OSError as error:
        raise ModelError(f"Cannot read {path}: {error.strerror}. Check the path and its permissions.") from error
    return model


def fed_inputs(graph: onnx.GraphProto) -> list[onnx.ValueInfoProto]:
    """The inputs that are not weights."""
    stored = {tensor.name for tensor in graph.initializer}
    return [each for each in graph.input if each.name not in stored]


def column_names(graph: onnx.GraphProto) -> tuple[str, ...] | None:
    """The inputs' names, if there are several of one value each, as in a model exported from a DataFrame."""
    inputs = fed_inputs(graph)
    are_columns = all(size.dim_value == 1 for each in inputs for size in each.type.tensor_type.shape.dim[1:])
    return tuple(each.name for each in inputs) if len(inputs) > 1 and are_columns else None


def runnable_version(model: onnx.ModelProto) -> int:
    """The newest onnx package stamps files with a format that the runtime may not know yet."""
    return min(model.ir_version, max(onnx.helper.find_min_ir_version_for(model.opset_import, ignore_unknown=True), 8))


def _require_within_limit(size: int, path: Path) -> None:
    if size > MAX_BYTES:
        raise ModelError(
            f"The model {path} takes {size / 1e6:,.1f} MB, and the limit is {MAX_BYTES // 10**6} MB. "
            "Use a smaller model."
        )


def _tensors(model: onnx.ModelProto) -> Iterator[onnx.TensorProto]:
    yield from model.graph.initializer
    for node in model.graph.node:
        yield from (attribute.t for attribute in node.attribute if attribute.HasField("t"))


def _extent(tensor: onnx.TensorProto, path: Path) -> tuple[Path, int, int]:
    """The file, offset and length of a tensor's external data."""
    entries = {entry.key: str(entry.value) for entry in tensor.external_data}
    location, folder = entries.get("location", "").replace("\0", ""), path.parent.resolve()
    file = (folder / location).resolve()
    if not file.is_relative_to(folder):
        raise ModelError(f"{path} keeps weights in {location!r}, outside its folder. Save it with them beside it.")
    if not file.is_file():
        raise ModelError(f"{path} keeps weights in {location!r}, which is missing. Copy that file beside the model.")
    size, offset = file.stat().st_size, entries.get("offset", "0")
    length = entries.get("length", str(size - int(offset)) if offset.isdecimal() else "")
    if not (offset.isdecimal() and length.isdecimal() and int(offset) + int(length) <= size):
        raise ModelError(f"{file} is damaged: it lacks the weights {tensor.name!r}. Export the model again.")
    return file, int(offset), int(length)
