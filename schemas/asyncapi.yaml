asyncapi: 3.0.0
info:
  title: gridpab
  version: "1"
  description: |
    Base points, history and telemetry in; the boundaries of the dispatchable region and alerts out.
    Operations are those of the service, and the version is that of the `schema` field.

    Bodies are MessagePack, and their schemas describe the decoded value. An input may instead be
    JSON with the content type `application/json`. In an input, an integer may stand for a number
    and a MessagePack timestamp for a date-time. Outputs may come more than once.

    The `headers` below are AMQP basic properties, not entries of the headers table.
defaultContentType: application/msgpack

servers:
  broker:
    host: "{host}"
    protocol: amqp
    protocolVersion: 0.9.1
    description: RabbitMQ 3.10 or later. With TLS the scheme is amqps.
    variables:
      host:
        default: localhost:5672
    security:
      - type: userPassword

channels:
  network:
    address: in.{area}.network
    parameters:
      area: {$ref: "#/components/parameters/area"}
    messages:
      network: {$ref: "#/components/messages/network"}
    bindings: {$ref: "#/components/channelBindings/exchange"}
  base_point:
    address: in.{area}.base_point
    parameters:
      area: {$ref: "#/components/parameters/area"}
    messages:
      base_point: {$ref: "#/components/messages/base_point"}
    bindings: {$ref: "#/components/channelBindings/exchange"}
  odps:
    address: in.{area}.odps
    parameters:
      area: {$ref: "#/components/parameters/area"}
    messages:
      odps: {$ref: "#/components/messages/odps"}
    bindings: {$ref: "#/components/channelBindings/exchange"}
  telemetry:
    address: in.{area}.telemetry
    parameters:
      area: {$ref: "#/components/parameters/area"}
    messages:
      telemetry: {$ref: "#/components/messages/telemetry"}
    bindings: {$ref: "#/components/channelBindings/exchange"}
  boundaries:
    address: out.{area}.boundaries
    parameters:
      area: {$ref: "#/components/parameters/area"}
    messages:
      boundaries: {$ref: "#/components/messages/boundaries"}
    bindings: {$ref: "#/components/channelBindings/exchange"}
  alert:
    address: out.{area}.alert
    parameters:
      area: {$ref: "#/components/parameters/area"}
    messages:
      alert: {$ref: "#/components/messages/alert"}
    bindings: {$ref: "#/components/channelBindings/exchange"}
  rejection:
    address: out.{area}.rejection
    parameters:
      area: {$ref: "#/components/parameters/area"}
    messages:
      rejection: {$ref: "#/components/messages/rejection"}
    bindings: {$ref: "#/components/channelBindings/exchange"}

operations:
  receive_network:
    action: receive
    channel: {$ref: "#/channels/network"}
    messages: [{$ref: "#/channels/network/messages/network"}]
    bindings: {$ref: "#/components/operationBindings/receive"}
  receive_base_point:
    action: receive
    channel: {$ref: "#/channels/base_point"}
    messages: [{$ref: "#/channels/base_point/messages/base_point"}]
    bindings: {$ref: "#/components/operationBindings/receive"}
  receive_odps:
    action: receive
    channel: {$ref: "#/channels/odps"}
    messages: [{$ref: "#/channels/odps/messages/odps"}]
    bindings: {$ref: "#/components/operationBindings/receive"}
  receive_telemetry:
    action: receive
    channel: {$ref: "#/channels/telemetry"}
    messages: [{$ref: "#/channels/telemetry/messages/telemetry"}]
    bindings: {$ref: "#/components/operationBindings/receive"}
  send_boundaries:
    action: send
    channel: {$ref: "#/channels/boundaries"}
    messages: [{$ref: "#/channels/boundaries/messages/boundaries"}]
    bindings: {$ref: "#/components/operationBindings/send"}
  send_alert:
    action: send
    channel: {$ref: "#/channels/alert"}
    messages: [{$ref: "#/channels/alert/messages/alert"}]
    bindings: {$ref: "#/components/operationBindings/send"}
  send_rejection:
    action: send
    channel: {$ref: "#/channels/rejection"}
    messages: [{$ref: "#/channels/rejection/messages/rejection"}]
    bindings: {$ref: "#/components/operationBindings/send"}

components:
  messages:
    network:
      name: network
      summary: The DC network. It replaces the area's previous one.
      headers: {$ref: "#/components/schemas/input_properties"}
      payload:
        schemaFormat: application/schema+json;version=draft-07
        schema: {$ref: network.schema.json}
      bindings:
        amqp: {messageType: network, bindingVersion: 0.3.0}
    base_point:
      name: base_point
      summary: The dispatch for one interval.
      headers: {$ref: "#/components/schemas/input_properties"}
      payload:
        schemaFormat: application/schema+json;version=draft-07
        schema: {$ref: base_point.schema.json}
      bindings:
        amqp: {messageType: base_point, bindingVersion: 0.3.0}
    odps:
      name: odps
      summary: Rows of forecast errors or outputs. Mark past ones as `history`.
      headers: {$ref: "#/components/schemas/input_properties"}
      payload:
        schemaFormat: application/schema+json;version=draft-07
        schema: {$ref: odps.schema.json}
      bindings:
        amqp: {messageType: odps, bindingVersion: 0.3.0}
    telemetry:
      name: telemetry
      summary: One scan of the outputs of any of the plants.
      headers: {$ref: "#/components/schemas/input_properties"}
      payload:
        schemaFormat: application/schema+json;version=draft-07
        schema: {$ref: telemetry.schema.json}
      bindings:
        amqp: {messageType: telemetry, bindingVersion: 0.3.0}
    boundaries:
      name: boundaries
      summary: The potentially active boundaries of one interval.
      headers: {$ref: "#/components/schemas/output_properties"}
      correlationId: {$ref: "#/components/correlationIds/input"}
      payload:
        schemaFormat: application/schema+json;version=draft-07
        schema: {$ref: boundaries.schema.json}
      bindings:
        amqp: {messageType: boundaries, bindingVersion: 0.3.0}
    alert:
      name: alert
      summary: An alert was raised, updated or cleared.
      headers: {$ref: "#/components/schemas/output_properties"}
      correlationId: {$ref: "#/components/correlationIds/input"}
      payload:
        schemaFormat: application/schema+json;version=draft-07
        schema: {$ref: alert.schema.json}
      bindings:
        amqp: {messageType: alert, bindingVersion: 0.3.0}
    rejection:
      name: rejection
      summary: An input was refused, with every fault found.
      headers: {$ref: "#/components/schemas/output_properties"}
      correlationId: {$ref: "#/components/correlationIds/input"}
      payload:
        schemaFormat: application/schema+json;version=draft-07
        schema: {$ref: rejection.schema.json}
      bindings:
        amqp: {messageType: rejection, bindingVersion: 0.3.0}

  schemas:
    input_properties:
      type: object
      properties:
        content_type:
          type: string
          description: Anything but application/json, or none, means MessagePack.
        message_id:
          type: string
          description: Comes back as the correlation id of what answers this input.
        correlation_id:
          type: string
          description: If given, it comes back instead of the message id.
    output_properties:
      type: object
      required: [content_type, message_id, type, timestamp]
      properties:
        content_type:
          type: string
          const: application/msgpack
        message_id:
          type: string
          description: The `id` of the body. Drop a message whose id you have seen.
        correlation_id:
          type: string
          description: Absent when the input that it answers had no id, or there is no such input.
        type:
          type: string
          enum: [boundaries, alert, rejection]
        timestamp:
          type: integer
          description: When the service made the message, in seconds since 1970.

  correlationIds:
    input:
      description: Names the base point behind a set or an alert, or the refused input.
      location: $message.header#/correlation_id

  parameters:
    area:
      description: The area that one service process serves; 1 to 64 letters, digits, - or _.
      examples: [north]

  channelBindings:
    exchange:
      amqp:
        is: routingKey
        exchange: {name: gridpab, type: topic, durable: true, autoDelete: false}
        bindingVersion: 0.3.0

  operationBindings:
    receive:
      amqp: {ack: true, bindingVersion: 0.3.0}
    send:
      amqp: {deliveryMode: 2, mandatory: true, timestamp: true, bindingVersion: 0.3.0}
