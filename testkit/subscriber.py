"""The integration guide's subscriber on a thread, with all that it is given kept."""

import runpy
import threading
from pathlib import Path

from gridpab.messages import codec
from testkit.rabbit import blocking_connection, wait_for

SAMPLE = runpy.run_path(str(Path(__file__).parents[1] / "deploy/clients/subscriber.py"))


class Subscriber:
    """`outputs` are in order of arrival, with their repeats. The exchange must exist."""

    def __init__(self, urls, area):
        self.queue, self.outputs = f"ems.{area}.all", []
        self._searched = 0
        self._urls, self._key, self._done = urls, f"out.{area}.*", threading.Event()
        job = urls, self.queue, self._key, self._keep, self._done.is_set
        self._thread = threading.Thread(target=SAMPLE["follow"], args=job, daemon=True)

    def __enter__(self):
        with blocking_connection(self._urls[0]) as connection:
            channel = connection.channel()
            channel.queue_declare(self.queue, durable=True, arguments=SAMPLE["QUEUE_ARGUMENTS"])
            channel.queue_bind(self.queue, "gridpab", self._key)
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._done.set()
        self._thread.join(30)

    def expect(self, timeout_s=90, **fields):
        """Waits for an output with these fields, after the one that was found last."""

        def find():
            while self._searched < len(self.outputs):
                self._searched += 1
                if fields.items() <= vars(self.outputs[self._searched - 1]).items():
                    return True
            return False

        return wait_for(find, f"an output with {fields}", timeout_s)

    def _keep(self, kind, body):
        self.outputs.append(codec.OUTPUTS[kind](**body))
