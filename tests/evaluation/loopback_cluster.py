"""A two-node Ray cluster that talks to nothing but loopback.

Run as a script, in `environment()`. It prints its address, kills its second node when it reads a
line, and shuts down when its input ends.
"""

import os
import secrets
import sys
from unittest import mock


def environment(folder):
    """For the cluster and its drivers alike."""
    return os.environ | {
        # Otherwise Ray finds "its" address by routing towards a public DNS server, even when it
        # is given 127.0.0.1.
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
        "RAY_USAGE_STATS_ENABLED": "0",
        "RAY_AUTH_MODE": "token",
        "RAY_AUTH_TOKEN": secrets.token_hex(),
        "RAY_TMPDIR": str(folder),
        "TMPDIR": str(folder),
        # Notice a dead node in seconds.
        "RAY_health_check_initial_delay_ms": "0",
        "RAY_health_check_period_ms": "500",
    }


def main():
    from ray._private.node import Node
    from ray.cluster_utils import Cluster

    # With no TPUs declared, Ray would ask a cloud's metadata server about any that it found.
    node = {"num_cpus": 1, "node_ip_address": "127.0.0.1", "resources": {"TPU": 0}}
    cluster = Cluster()
    # Even with the dashboard and usage statistics off, Ray starts the dashboard's process, which
    # probes cloud metadata addresses and reports that statistics are off. So it is never started.
    with mock.patch.object(Node, "start_api_server"):
        head = cluster.add_node(**node, include_dashboard=False, no_monitor=True)
    second = cluster.add_node(**node)
    print(cluster.address, head.node_id, second.node_id, flush=True)
    if sys.stdin.readline():
        cluster.remove_node(second, allow_graceful=False)
        print("lost", flush=True)
    sys.stdin.read()
    cluster.shutdown()


if __name__ == "__main__":
    main()
