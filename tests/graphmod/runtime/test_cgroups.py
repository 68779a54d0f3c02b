"""A container's limit is read from mock files, laid out as Linux lays them."""

import math

import pytest

from graphmod.runtime.cgroups import memory_limit

DISK = "22 1 8:1 / / rw,relatime shared:1 - ext4 /dev/sda1 rw\n"
V2 = "30 22 0:26 / /sys/fs/cgroup rw,nosuid shared:4 - cgroup2 cgroup2 rw\n"
HYBRID = "42 32 0:39 / /sys/fs/cgroup/unified rw - cgroup2 cgroup2 rw\n"
V1_UNLIMITED = 9223372036854771712


def v1(top):
    return (
        f"33 32 0:30 {top} /sys/fs/cgroup/cpu rw - cgroup cgroup rw,cpu\n"
        f"36 32 0:33 {top} /sys/fs/cgroup/memory rw - cgroup cgroup rw,memory\n"
    )


# The process's groups, the mounts, the files under /sys/fs/cgroup, and the limit.
LAYOUTS = {
    "v2 container": ("0::/", V2, {"memory.max": 2000}, 2000),
    "v2 without a limit": ("0::/a", V2, {"a/memory.max": "max"}, math.inf),
    "v2 own group": ("0::/a/b", V2, {"a/memory.max": 3000, "a/b/memory.max": 1000}, 1000),
    "v2 enclosing group": ("0::/a/b", V2, {"a/memory.max": 3000, "a/b/memory.max": "max"}, 3000),
    "v2 other groups": ("0::/a", V2, {"a/memory.max": 3000, "a/b/memory.max": 1, "c/memory.max": 1}, 3000),
    "v2 colon in a name": ("0::/pod:1", V2, {"pod:1/memory.max": 500}, 500),
    "v1 batch job": (
        "4:memory:/job/step\n1:cpu:/other\n0::/",
        v1("/") + HYBRID,
        {
            "memory/memory.limit_in_bytes": V1_UNLIMITED,
            "memory/job/memory.limit_in_bytes": 4000,
            "memory/job/step/memory.limit_in_bytes": V1_UNLIMITED,
            "memory/other/memory.limit_in_bytes": 1,
        },
        4000,
    ),
    "v1 container": ("4:memory:/box/1", v1("/box/1"), {"memory/memory.limit_in_bytes": 700}, 700),
    "v1 group in a container": (
        "4:hugetlb,memory:/a b/inner",
        v1(r"/a\040b"),
        {"memory/memory.limit_in_bytes": 700, "memory/inner/memory.limit_in_bytes": 600},
        600,
    ),
    "v1 group out of sight": ("4:memory:/", v1("/box/1"), {"memory/memory.limit_in_bytes": 700}, 700),
    "nothing mounted": ("0::/", "", {}, math.inf),
    "nonsense": ("what?\n0::/", V2 + "what?\n", {"memory.max": "-1"}, math.inf),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_least_limit_over_the_enclosing_groups(layout, tmp_path):
    groups, mounts, limits, expected = LAYOUTS[layout]
    files = {f"sys/fs/cgroup/{name}": f"{limit}\n" for name, limit in limits.items()}
    files["proc/self/cgroup"] = groups + "\n"
    files["proc/self/mountinfo"] = DISK + mounts
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert memory_limit(tmp_path) == expected


def test_a_system_without_control_groups(tmp_path):
    assert memory_limit(tmp_path) == math.inf
