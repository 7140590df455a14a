import pytest

from itntn_env.scenario.data_files import (
    Origin,
    PositionsFile,
    TraceMobility,
    UsersFile,
    load_placement,
)


@pytest.fixture
def place(tmp_path):
    """Load files, each given as its text or bytes. `options` go beside every `file`."""

    def write(name, content):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return str(path)

    def place(sites=None, users=None, trace=None, origin=None, steps=10, tti_s=1.0, **options):
        mobile_users = options.pop("mobile_users", 1)
        return load_placement(
            sites={}
            if sites is None
            else {"mbs": PositionsFile(file=write("sites.csv", sites), **options)},
            users=users and UsersFile(file=write("users.csv", users), **options),
            trace=trace and TraceMobility(model="trace", file=write("trace", trace), **options),
            origin=origin and Origin(**origin),
            boundary_radius_m=5000,
            tti_s=tti_s,
            steps=steps,
            mobile_users=mobile_users,
        )

    return place
