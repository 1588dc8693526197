"""Message classes, built at import from a compiled descriptor set.

Generated modules would tie the package to one protobuf version, and would clash in the default pool with a program's
own copy of the same files.
"""

from importlib import resources
from typing import Any, TypeAlias

from google.protobuf import descriptor_pb2, descriptor_pool, message_factory

Message: TypeAlias = Any

_POOL = descriptor_pool.DescriptorPool()
for _file in descriptor_pb2.FileDescriptorSet.FromString((resources.files("durtop") / "api.binpb").read_bytes()).file:
    _POOL.AddSerializedFile(_file.SerializeToString())


def message(name: str, /, **fields: object) -> Message:
    """A new message. A field that is None is left unset."""
    return message_factory.GetMessageClass(_POOL.FindMessageTypeByName(f"durtop.v1.{name}"))(**fields)


def method(name: str) -> tuple[str, Any]:
    """The path and the response class of a method such as `QueryService.Query`."""
    found = _POOL.FindMethodByName(f"durtop.v1.{name}")
    return f"/{found.containing_service.full_name}/{found.name}", message_factory.GetMessageClass(found.output_type)


def choices(enum: str) -> dict[str, int]:
    """An enum's values by their spelling on the command line, such as `t-hop` for `ALGORITHM_T_HOP`."""
    unspecified, *values = _POOL.FindEnumTypeByName(f"durtop.v1.{enum}").values
    prefix = unspecified.name.removesuffix("UNSPECIFIED")
    return {value.name.removeprefix(prefix).lower().replace("_", "-"): value.number for value in values}
