// Sends a three-bus grid, its history and one scan, and prints what comes back as JSON lines.
//
//   npm ci && GRIDPAB_AMQP_URL=amqp://... GRIDPAB_AREA=north node ems.mjs
import { decode, encode } from "@msgpack/msgpack";
import amqp from "amqplib";

const { GRIDPAB_AMQP_URL: url, GRIDPAB_AREA: area } = process.env;
const exchange = process.env.GRIDPAB_EXCHANGE ?? "gridpab";

// Whole numbers travel as MessagePack integers and dates as its timestamp type; both are accepted.
// The interval starts now, because a repeated input gets no answer.
const start = new Date();
const after = (seconds) => new Date(start.getTime() + 1000 * seconds);
const inputs = {
  network: {
    buses: [{ id: 1 }, { id: 2 }, { id: 3, load_mw: 220 }],
    branches: [
      { id: "a", from_bus: 1, to_bus: 3, reactance_pu: 1, rating_mw: 80 },
      { id: "b", from_bus: 2, to_bus: 3, reactance_pu: 1 },
      { id: "c", from_bus: 1, to_bus: 2, reactance_pu: 1 },
    ],
  },
  base_point: {
    interval_start: start,
    interval_s: 300,
    units: [{ id: "G", bus: 3, p_mw: 100, reserve_up_mw: 30, reserve_down_mw: 40 }],
    plants: [
      { id: "W1", bus: 1, forecast_mw: 60 },
      { id: "W2", bus: 2, forecast_mw: 60 },
    ],
  },
  odps: {
    plants: ["W1", "W2"],
    times: [after(-600), after(-300)],
    error_mw: [[5, -8], [-20, -14.5]],
    history: true,
  },
  telemetry: { time: after(10.25), actual_mw: { W1: 96, W2: 60 } },
};

const connection = await amqp.connect(url);
const channel = await connection.createConfirmChannel();
// These keep the outputs in order through failures; docs/integration.md says why.
const { queue } = await channel.assertQueue(`ems.${area}.example`, {
  durable: true,
  arguments: {
    "x-queue-type": "quorum",
    "x-single-active-consumer": true,
    "x-delivery-limit": 1_000_000,
  },
});
await channel.prefetch(1);
await channel.bindQueue(queue, exchange, `out.${area}.*`);

const awaited = new Set(["boundaries", "alert"]);
const answered = new Promise((resolve, reject) => {
  channel.on("return", ({ fields }) => reject(new Error(`no service takes ${fields.routingKey}`)));
  setTimeout(() => reject(new Error("no answer in 60 s")), 60_000).unref();
  channel.consume(queue, (delivery) => {
    if (!delivery) return reject(new Error("the queue was deleted"));
    const kind = delivery.fields.routingKey.split(".").at(-1);
    const message = decode(delivery.content);
    console.log(JSON.stringify({ kind, properties: delivery.properties, message }));
    channel.ack(delivery);
    if (kind === "rejection") reject(new Error("an input was refused"));
    if (message.odps?.total >= 3 || message.kind === "outside_region") awaited.delete(kind);
    if (!awaited.size) resolve();
  });
});

for (const [kind, message] of Object.entries(inputs)) {
  const options = { messageId: `ems-${kind}-1`, persistent: true, mandatory: true };
  channel.publish(exchange, `in.${area}.${kind}`, Buffer.from(encode(message)), options);
}
await Promise.all([channel.waitForConfirms(), answered]);
// A real client keeps its queue.
await channel.deleteQueue(queue);
await channel.close();
await connection.close();
