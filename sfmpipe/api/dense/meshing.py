"""Meshing in a process of its own, because Open3D's Poisson solver may abort, exit or hang.

Run as a module, this is that process: its arguments are the cloud to read, the mesh to write and a seed.
"""

import subprocess
import sys
import uuid
from pathlib import Path

from sfmpipe.api.dense.extra import MissingOpen3DError, import_open3d
from sfmpipe.api.dense.folder import whole_header
from sfmpipe.errors import ReconstructionError
from sfmpipe.io.ply import encode_ply, read_oriented
from sfmpipe.mvs.cloud import Cloud, sampled

_PATIENCE = 1800  # s; the work is bounded, and takes about a minute at most
_MOST_POINTS = 4_000_000  # that are held in memory
_NO_OPEN3D = 3  # an exit code


def mesh_apart(cloud: Path, scratch: Path, seed: int = 0) -> Path:
    """Write the mesh of the file `cloud` in `scratch`, under the same stamp."""
    mesh = scratch / uuid.uuid4().hex
    command = [sys.executable, "-P", "-m", __name__, str(cloud), str(mesh), str(seed)]
    try:
        ended = subprocess.run(command, capture_output=True, text=True, errors="replace", timeout=_PATIENCE)
    except subprocess.TimeoutExpired:
        cause = f"Open3D did not finish within {_PATIENCE} s."
    else:
        if whole_header(mesh):
            return mesh
        cause = ended.stderr.strip().rpartition("\n")[2]
        if ended.returncode == _NO_OPEN3D:
            raise MissingOpen3DError(cause)
        if ended.returncode != ReconstructionError.exit_code:
            cause = f"Open3D ended with code {ended.returncode}. {cause}".strip()
    raise ReconstructionError(f"{cloud} is written, but gave no mesh. {cause}")


def _write_mesh(cloud: Path, path: Path, seed: int) -> None:
    import_open3d()
    from sfmpipe.mvs.surface import fit_surface

    header = whole_header(cloud)
    if header is None:
        raise ReconstructionError("It changed during the run.")
    parts = (Cloud(*part) for part in read_oriented(cloud, header))
    mesh = fit_surface(sampled(parts, _MOST_POINTS / header.vertices, seed))
    path.write_bytes(encode_ply(mesh.vertices, mesh.colours, mesh.triangles, header.comment))


if __name__ == "__main__":
    try:
        _write_mesh(Path(sys.argv[1]), Path(sys.argv[2]), int(sys.argv[3]))
    except (MissingOpen3DError, ReconstructionError) as error:
        print(f"\n{error}", file=sys.stderr)
        sys.exit(_NO_OPEN3D if isinstance(error, MissingOpen3DError) else error.exit_code)
