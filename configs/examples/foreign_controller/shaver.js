// A peak shaver in JavaScript. It speaks mosaik's low-level API: JSON messages over TCP, each after its length.
const net = require("node:net");

const MODEL = { public: true, params: ["limit_w"], attrs: ["demand_w", "battery_w"] };
const REQUEST = 0, SUCCESS = 1, FAILURE = 2;
let stepSize, limitW, batteryW;

const api = {
  init(_, { step_size }) {
    stepSize = step_size;
    return { api_version: "3.0", type: "time-based", models: { Shaver: MODEL } };
  },
  create([, model], { limit_w }) {
    limitW = limit_w;
    return [{ eid: "shaver", type: model }];
  },
  setup_done: () => null,
  step([time, inputs]) {
    batteryW = limitW - Object.values(inputs.shaver.demand_w).reduce((sum, watts) => sum + watts);
    return time + stepSize;
  },
  get_data: () => ({ shaver: { battery_w: batteryW } }),
};

const [host, port] = process.argv[2].split(":");
const socket = net.connect({ host, port, noDelay: true });
let received = Buffer.alloc(0);

function send(message) {
  const body = Buffer.from(JSON.stringify(message)), header = Buffer.alloc(4);
  header.writeUInt32BE(body.length);
  socket.write(Buffer.concat([header, body]));
}

socket.on("data", (chunk) => {
  received = Buffer.concat([received, chunk]);
  while (received.length >= 4 && received.length >= 4 + received.readUInt32BE()) {
    const end = 4 + received.readUInt32BE();
    const [type, id, [method, args, keywords]] = JSON.parse(received.subarray(4, end));
    received = received.subarray(end);
    if (type !== REQUEST) continue;
    if (method === "stop") return socket.end();
    try {
      send([SUCCESS, id, api[method](args, keywords)]);
    } catch (error) {
      send([FAILURE, id, [error.name, error.message]]);
    }
  }
});
