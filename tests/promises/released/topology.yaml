# Written by a release. Never edit it.
exchanges:
- exchange: gridpab
  exchange_type: topic
  durable: true
  arguments: {}
- exchange: gridpab.AREA.main.dead
  exchange_type: fanout
  durable: true
  arguments: {}
- exchange: gridpab.AREA.main.unrouted
  exchange_type: fanout
  durable: true
  arguments: {}
queues:
- queue: gridpab.AREA.main.dead
  durable: true
  arguments: {x-queue-type: quorum, x-max-length: 10000, x-max-length-bytes: 268435456, x-overflow: drop-head}
- queue: gridpab.AREA.main.unrouted
  durable: true
  arguments: {x-queue-type: quorum, x-max-length: 10000, x-max-length-bytes: 268435456, x-overflow: drop-head}
- queue: gridpab.AREA.main.in
  durable: true
  arguments: {x-queue-type: quorum, x-single-active-consumer: true, x-dead-letter-exchange: gridpab.AREA.main.dead,
    x-dead-letter-strategy: at-least-once, x-overflow: reject-publish, x-delivery-limit: 10000}
bindings:
- {exchange: gridpab, queue: gridpab.AREA.main.in, routing_key: in.AREA.#}
- {exchange: gridpab.AREA.main.dead, queue: gridpab.AREA.main.dead, routing_key: ''}
- {exchange: gridpab.AREA.main.unrouted, queue: gridpab.AREA.main.unrouted, routing_key: ''}
