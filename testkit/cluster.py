"""Three RabbitMQ nodes on loopback, in one cluster."""

import contextlib
import re
from concurrent.futures import ThreadPoolExecutor

from testkit.rabbit import RabbitNode, wait_for

# As the operations page recommends.
_SETTINGS = "cluster_partition_handling = pause_minority\nnet_ticktime = 10\n"


class RabbitCluster:
    def __init__(self):
        first = RabbitNode()
        self.nodes = [first, RabbitNode(beside=first), RabbitNode(beside=first)]
        for node in self.nodes:
            node.configure(_SETTINGS)
        for node in self.nodes[1:]:
            node.configure(
                "cluster_formation.peer_discovery_backend = classic_config\n"
                f"cluster_formation.classic_config.nodes.1 = {first.name}\n"
            )

    def __enter__(self):
        with contextlib.ExitStack() as stack:
            stack.enter_context(self.nodes[0])
            for node in self.nodes[1:]:
                stack.push(node)
            with ThreadPoolExecutor() as pool:
                list(pool.map(RabbitNode.start, self.nodes[1:]))
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_):
        self._stack.close()

    def mend(self):
        for node in self.nodes:
            if not node.is_running:
                node.start()

    def leader_of(self, queue):
        """Once every running node is a member of the queue, and they agree."""
        running = [node for node in self.nodes if node.is_running]
        question = (
            f'{{ok, Q}} = rabbit_amqqueue:lookup(rabbit_misc:r(<<"/">>, queue, <<"{queue}">>)),'
            "{Name, _} = amqqueue:get_pid(Q),"
            "[case ra:members({Name, N}, 2000) of {ok, [_, _, _], {_, L}} -> L; _ -> none end"
            f" || N <- {[node.name for node in running]}]."
        )

        def find():
            names = re.findall(r"gridpab\d+@localhost|none", running[0].control("eval", question))
            return next((node for node in running if set(names) == {node.name}), None)

        return wait_for(find, f"a leader of {queue} among three members")
