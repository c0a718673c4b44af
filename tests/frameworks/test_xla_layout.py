"""The few records of XLA that corrdiff declares, against the header that JAX installs."""

import subprocess
import sysconfig
from pathlib import Path

import jax
import pytest

pytestmark = pytest.mark.once
OURS = Path(__file__).parents[2] / "src/corrdiff/kernels/system/xla.h"

MEMBERS = {  # ours, and theirs
    ("XlaVersion", "Api_Version"): "size:struct_size extension:extension_start major:major_version minor:minor_version",
    ("XlaMetadata", "Metadata"): "version:api_version traits:traits",
    ("XlaQuestion", "Metadata_Extension"): "kind:extension_base.type metadata:metadata",
    ("XlaFault", "Error_Create_Args"): "size:struct_size extension:extension_start message:message code:errc",
    ("XlaServices", "Api"): "make_error:XLA_FFI_Error_Create",
    ("XlaBuffer", "Buffer"): "type:dtype data:data axes:rank shape:dims",
    ("XlaBuffers", "Args"): "count:size items:args",
    ("XlaBuffers", "Rets"): "count:size items:rets",
    ("XlaVector", "Array"): "data:data",
    ("XlaAttributes", "Attrs"): "items:attrs",
    ("XlaCall", "CallFrame"): "extension:extension_start services:api inputs:args outputs:rets attributes:attrs",
}
CODES = {
    "MAJOR": "API_MAJOR", "ASKS_FOR_METADATA": "Extension_Metadata", "BOOL": "DataType_PRED", "INT32": "DataType_S32",
    "INT64": "DataType_S64", "FLOAT32": "DataType_F32", "FLOAT64": "DataType_F64",
    "CANCELLED": "Error_Code_CANCELLED",
    "BAD_ARGUMENT": "Error_Code_INVALID_ARGUMENT", "NO_MEMORY": "Error_Code_RESOURCE_EXHAUSTED",
}  # fmt: skip


def test_every_offset_size_and_code():
    claims = [f"(int)XLA_{ours} == (int)XLA_FFI_{theirs}" for ours, theirs in CODES.items()]
    for (ours, theirs), members in MEMBERS.items():
        for mine, other in (pair.split(":") for pair in members.split()):
            claims.append(f"offsetof({ours}, {mine}) == offsetof(XLA_FFI_{theirs}, {other})")
            claims.append(f"sizeof((({ours} *)0)->{mine}) == sizeof(((XLA_FFI_{theirs} *)0)->{other})")
    lines = [f'#include "{OURS}"', '#include "xla/ffi/api/c_api.h"', *(f'static_assert({c}, "{c}");' for c in claims)]
    command = [*sysconfig.get_config_var("CXX").split(), "-fsyntax-only", f"-I{jax.ffi.include_dir()}", "-xc++", "-"]
    compiled = subprocess.run(command, input="\n".join(lines), capture_output=True, text=True, check=False)
    assert compiled.returncode == 0, compiled.stderr
